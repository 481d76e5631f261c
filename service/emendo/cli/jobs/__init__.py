"""File jobs: from a file to the requests of a table call, and from its replies to files."""
