"""A typed client for emendo."""
