"""Comparing models on the same rows and the same repeated folds."""
