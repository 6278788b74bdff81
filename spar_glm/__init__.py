"""Generalized linear models with far more predictors than rows."""
