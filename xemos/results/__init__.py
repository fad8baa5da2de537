"""Read a result, and take products from it."""
