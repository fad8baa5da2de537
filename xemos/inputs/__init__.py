"""Read forecasts and observations, in any layout, into one checked form."""
