"""The forward search (Hadi and Simonoff, 1993; Hadi, 1994; Atkinson, 1994)."""
