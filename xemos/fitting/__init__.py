"""Plan the windows, run the models over them, and label what comes out."""
