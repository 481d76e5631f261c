"""Draft a spec from a data file. Everything here is a guess for the user to review."""
