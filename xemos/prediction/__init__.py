"""Apply stored coefficients to new forecasts."""
