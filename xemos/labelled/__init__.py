"""The labelled layer: from any xarray layout to the core, and back."""
