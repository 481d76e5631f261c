"""Robust regression trees (Chambers, Hentges and Zhao, 2004), one module for each stage."""
