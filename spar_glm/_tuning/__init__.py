"""Judging and choosing: measures, folds, the grid of sizes and thresholds, the adaptive blend."""
