"""Classification trees (Breiman, Friedman, Olshen and Stone, 1984) and imputation within them."""
