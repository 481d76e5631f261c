"""Which records a clerk should look at, and what the clerks decided."""
