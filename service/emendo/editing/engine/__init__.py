"""Edit decoded records with a model: detect, complete, and read the result."""
