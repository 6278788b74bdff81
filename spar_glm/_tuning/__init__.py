"""Judging and choosing: measures, scores on held-out rows, the grid, and intervals."""
