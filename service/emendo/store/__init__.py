"""Stored models and weight sets: SQLite, Redis, and the cache in front of both."""
