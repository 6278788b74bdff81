"""A short panel of predictors that imitates the non-linear blend."""

from .details import Panel
