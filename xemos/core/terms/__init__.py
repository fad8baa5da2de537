"""Further terms of the regression. Each module makes its rows from the table of cases."""
