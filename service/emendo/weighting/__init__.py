"""A weights spec and a table give final weights."""
