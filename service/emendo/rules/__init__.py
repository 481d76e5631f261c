"""Edit rules: parse, check, deduce, localise and adjust."""
