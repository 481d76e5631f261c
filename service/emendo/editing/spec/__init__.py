"""A spec, checked and compiled."""
