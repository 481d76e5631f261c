"""The charts and tables of the page, made from the tallies and from what the fit found."""
