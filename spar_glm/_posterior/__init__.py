"""A few large effects on a background of small ones, and the effect of a treatment beside them."""
