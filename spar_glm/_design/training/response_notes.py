"""Warn where the response is fitted as something other than what it seems to say."""

from ..._support import quote, warn
from ..encoding.response import FOR_CLASSES, Response
from ..formula.factors import Reading


def warn_of_c(response: Response, reading: Reading) -> None:
    """Point out what a C() around a response asks for in vain."""
    if not reading.in_c or response.coding.timed:
        return
    name, classes = quote(reading.variable.name), response.classes
    if classes is None:
        warn(
            f"The response {name} is marked as categorical, but is fitted as numbers. {FOR_CLASSES}"
        )
        return
    order = classes if reading.levels is None else [k for k in reading.levels if k in classes]
    if reading.contrast is not None or order[0] != classes[0]:
        warn(
            f"The reference class or contrast in {name} has no effect. Binomial models "
            f"{quote(classes[-1])}, unless you write I(response == ...), and Multinomial has no "
            "reference class."
        )
