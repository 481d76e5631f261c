"""Import the edit rules of other systems: the R package validate, and Banff."""
