"""Commands and file formats."""
