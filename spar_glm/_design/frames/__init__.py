"""Read containers of any library as tables, matrices and vectors, and find their holes."""
