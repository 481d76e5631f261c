"""Robust regression trees (WAID, from the Euredit project), one module for each stage."""
