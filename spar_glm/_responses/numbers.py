"""Numbers under any of statsmodels' families. The core has their loss, which it needs itself."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.genmod.families import Family

from .._design import Encoder
from .._design.encoding.response import (
    FOR_CLASSES,
    Coded,
    Coding,
    Response,
    finite_numbers,
    label_error,
)
from .._design.frames.columns import factorize, is_numeric
from .._losses import GLM
from .._support import Floats, name_some
from .kind import ResponseKind
from .presenter import Presenter


class Numbers(Coding):
    """One column of numbers, or one for each of several responses."""

    name, several = "numbers", True

    def learn(self, name: str, columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, Any]:
        single = len(columns) == 1
        for label, column in zip([name] if single else labels, columns, strict=True):
            _refuse_labels(column, label, single)
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(f"The responses repeat: {name_some(repeated)}. Give each once.")
        return {} if single else {"names": tuple(labels)}

    def encode(self, response: Response, columns: Sequence[Any], rows: Any) -> Coded:
        names = response.names or [response.name]
        response.check_width(len(columns), f"The model was made with {len(names)}.")
        values = np.column_stack([*map(finite_numbers, columns, names)])
        return values if response.names else values[:, 0], np.ones(len(values))

    def takes(self, response: Response, coded: np.ndarray) -> bool:
        return response.coding == self or coded.ndim == 1


def _refuse_labels(values: Any, name: Any, single: bool) -> None:
    if is_numeric(values):
        return
    levels = factorize(values, name)[1]
    remedy = FOR_CLASSES if single else "Fit classes in a model of their own."
    fault = f"holds labels ({name_some(levels)}), but the family needs numbers. {remedy}"
    raise label_error(values, name, fault)


def check_positive(name: str, values: Floats, encoder: Encoder) -> None:
    """Refuse saved scales or dispersions that are not above 0."""
    if not (values > 0).all():
        raise ValueError(f"{name} is not positive")


NUMBERS = ResponseKind("", Family, Numbers(), GLM, Presenter, check_saved=check_positive)
