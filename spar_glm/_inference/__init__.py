"""What can be said about the predictors besides a prediction: a test, and a selection."""
