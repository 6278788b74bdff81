"""Subsets of rows to fit on: how they are chosen, the passes they share, their ridge fits."""
