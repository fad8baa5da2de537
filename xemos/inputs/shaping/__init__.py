"""Bring data into shape before it is read: from tables, and from a grid to stations."""
