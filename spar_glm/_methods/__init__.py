"""The fitting methods from end to end: the paper's, and the adaptive blend."""
