"""Reports and pictures of results and comparisons, in which users' names stay text."""
