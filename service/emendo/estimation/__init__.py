"""A spec of estimates and a table give the published table, with standard errors."""
