"""Make a spec from what an agency has."""
