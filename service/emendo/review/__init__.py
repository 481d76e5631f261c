"""Which records a clerk should look at."""
