"""Tables: text files, Parquet and pandas frames, unfolded into Datasets."""
