"""The model's `test_signal` and `stability`, and their labelled results."""
