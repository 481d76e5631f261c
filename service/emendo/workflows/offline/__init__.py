"""Plausible ranges by class, as lookup tables for a questionnaire with no connection."""
