"""A spec and a table give a model; a model and records give edits."""
