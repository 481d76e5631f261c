"""Scores against known truth, and the masking simulation."""
