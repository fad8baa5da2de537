"""The keywords of the fits, each declared once. Nothing here imports anything heavy."""
