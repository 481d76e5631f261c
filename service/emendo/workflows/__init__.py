"""File in, file out: what the commands do, as Python functions."""
