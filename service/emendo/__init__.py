"""Editing, imputation and weighting of survey data."""
