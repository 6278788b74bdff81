"""What is remembered of the training data, to code new data in the same way."""
