"""Choose the training rows, and learn from them a `Design` and its encoder."""
