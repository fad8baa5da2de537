"""Whole trajectories and fields: ordering calibrated members, and scoring them."""
