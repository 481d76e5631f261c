"""One file for each imputation that a step can name."""
