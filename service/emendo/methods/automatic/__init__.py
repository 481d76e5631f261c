"""The automatic editor: a Bayesian comparison of explanations for a record's answers."""
