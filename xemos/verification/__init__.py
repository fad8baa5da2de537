"""Score forecasts against observations, and compare them."""
