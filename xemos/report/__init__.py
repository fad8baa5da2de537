"""One page of HTML that tells how forecasts did."""
