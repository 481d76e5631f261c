"""Data files in every format, read and written in batches."""
