"""The kinds of response. `loss` is all that the rest of the package knows of them."""
