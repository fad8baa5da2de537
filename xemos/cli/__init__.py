"""The `xemos` command."""
