"""One file for each method that a step can name."""
