"""The model, `compare` and the estimators: they check options and call the core."""
