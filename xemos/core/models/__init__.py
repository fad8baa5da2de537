"""Models: training cases to coefficients, and coefficients to predictive parameters."""
