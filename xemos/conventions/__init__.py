"""What variables, units and times are called, and how xemos describes its own."""
