"""Each column's contribution to a row's linear predictor, from that of an average training row.

The average row has 0 in every standardised column. A column's contribution is its value times its
mean derivative on the straight path from there (integrated gradients; Sundararajan, Taly and Yan
2017). In a linear part that is the value times the coefficient.
"""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._losses import Distribution
from .._matrix import HeldColumns, Rows
from .._support import Floats, Indices
from .ensemble import Ensemble
from .equation import Equation, Part, Reader

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def at_the_average(equation: Equation, distribution: Distribution) -> Floats:
    """The K linear predictors of an average training row with no offset."""

    def average(part: Part) -> Rows:
        block = np.eye(part.unpenalized.shape[2], 1)
        return Rows(HeldColumns(np.zeros((len(part.index), 1))), block, np.zeros(1))

    return equation.predict(average, distribution).eta[:, 0]


def penalized_part(equation: Equation, read: Reader, from_zero: bool) -> Floats:
    """The columns' share in the linear predictors: from an average row, or from a row of zeros."""
    eta: Any = 0.0
    for part in (equation.ensemble.combined(equation.aggregate), *equation.parts):
        rows, origin = read(part), -part.scaling.mean * part.scaling.inverse_sd * from_zero
        no_terms = np.zeros(rows.unpenalized.shape)
        start = Rows(HeldColumns(origin[:, None]), np.zeros((len(no_terms), 1)), rows.offset)
        eta = eta + part.linear(replace(rows, unpenalized=no_terms))[0] - part.linear(start)[0]
    return eta


def split_by_term(equation: Equation, rows: list[Rows], columns: Indices, total: Floats) -> Floats:
    """Split `total`, K × rows, into K × (the unpenalised terms and the `columns`) × rows.

    `rows` has them on the scale of each summand.
    What the parts do not account for is shared out in proportion to the contributions' sizes: the
    error of the integration, and the effect of a bound or of averaging the members' means.
    """
    block = rows[0].unpenalized
    found = np.zeros((len(total), len(block) - 1 + len(columns), total.shape[1]))
    terms, shares = np.split(found, [len(block) - 1], axis=1)
    terms += equation.term_coef()[:, 1:, None] * block[1:]
    for part, own in zip(equation.summands, rows, strict=True):
        values = own.columns.dense()
        if isinstance(part, Ensemble):
            slopes = part.gradients(values)
        else:
            path = zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True)
            slopes = reduce(np.add, (weight * part.gradients(t * values) for t, weight in path))
        whole = len(part.index) == len(columns)
        shares[:, slice(None) if whole else np.searchsorted(columns, part.index)] += slopes * values
    rest = (total - found.sum(axis=1))[:, None]
    taker = shares if len(columns) else terms
    sizes = np.abs(taker) + 1e-300
    taker += rest * (sizes / sizes.sum(axis=1, keepdims=True))
    return found
