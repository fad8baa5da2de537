"""Open files of each format, and join them into one Dataset."""
