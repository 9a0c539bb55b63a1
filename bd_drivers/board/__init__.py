"""The board file, and the `Board` that it describes."""
