"""Where labels return: the results object, its predictions, reports, pictures and files."""
