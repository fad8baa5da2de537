"""What every regression shares: its cases, design, penalty and optimiser."""
