"""The four studies of Parzer, Filzmoser and Vana-Gür (2024); docs/studies.md has the results."""
