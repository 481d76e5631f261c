"""Variables, cell states, and the decoding of tables into typed arrays."""
