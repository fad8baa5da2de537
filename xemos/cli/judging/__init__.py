"""The commands `verify` and `compare`."""
