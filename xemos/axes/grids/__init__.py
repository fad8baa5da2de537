"""From a grid to stations."""
