"""Warn where the response is fitted as something other than what it seems to say."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._support import quote, warn
from ..encoding.response import FOR_CLASSES, ONE_AT_A_TIME, Response
from ..formula.factors import Reading
from ..formula.patsy_internals import contrast_matrix


def warn_of_c(response: Response, reading: Reading) -> None:
    """Point out what a C() around a response asks for in vain."""
    if not reading.in_c or response.coding == "survival":
        return
    name, classes = quote(reading.variable.name), response.classes
    if classes is None:
        warn(
            f"The response {name} is marked as categorical, but is fitted as numbers. {FOR_CLASSES}"
        )
    elif response.coding == "classes":
        if reading.contrast is not None:
            warn(
                f"The contrast in {name} has no effect, since Multinomial has no reference class. "
                "For log odds ratios against a class, subtract its column of params."
            )
    elif not _is_reference(classes[0], reading, classes):
        warn(
            f"The reference class or contrast in {name} has no effect: the success is "
            f"{quote(classes[1])}. For the other class, write I(response == {quote(classes[0])})."
        )


def _is_reference(failure: Any, reading: Reading, classes: Sequence[Any]) -> bool:
    given = classes if reading.levels is None else reading.levels
    levels = [level for level in given if level in classes]
    if reading.contrast is None:
        return bool(levels[0] == failure)
    with suppress(Exception):  # A contrast that does not suit the levels has no effect either.
        coded = contrast_matrix(reading.contrast, levels, False).matrix
        return not coded[levels.index(failure)].any()
    return False


def warn_of_two_outcomes(response: Response, coded: np.ndarray) -> None:
    """Point out successes and failures that look like two outcomes, from (proportions, trials)."""
    if response.coding != "proportions":
        return
    share, trials = coded[:, ~np.isnan(coded[0])]
    if (trials != 1).any() and np.isin([share * trials, (1 - share) * trials], (0, 1)).all():
        warn(
            f"The columns of {quote(response.name)} look like two yes/no outcomes, but Binomial "
            f"takes them as the successes and failures of one. {ONE_AT_A_TIME}"
        )
