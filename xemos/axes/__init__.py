"""Times and sites: read them from labels, and match those of two Datasets."""
