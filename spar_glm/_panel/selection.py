"""Forward selection by ridge-penalised least squares.

With residuals r, adding the column x lowers ``‖r‖² + λ‖β‖²`` by (x′r)² / d, where d is ‖x‖² + λ
less what the chosen columns explain of x. Both are kept up to date for all columns, through the
rows of a Cholesky factor. So a step needs one product with the columns, and no Gram matrix.
"""

import numpy as np
from scipy.linalg import orth

from .._folds import Subset
from .._matrix import Columns
from .._support import Floats, Indices

# Among predictors of several columns, so many of the most promising are judged exactly in a step.
_JUDGED = 20


class Selector:
    """Selects among standardised `columns`, given the subset's unpenalised design.

    `predictors` numbers each column's predictor, in increasing order. A factor or a spline has
    several columns, and enters whole. The rows' `weights` sum to 1.
    """

    def __init__(
        self, subset: Subset, columns: Columns, predictors: Indices, weights: Floats
    ) -> None:
        self._subset, self._columns, self._weights = subset, columns, weights
        self._starts = np.flatnonzero(np.diff(predictors, prepend=-1))
        self._stops = np.append(self._starts[1:], len(predictors))
        root = np.sqrt(self._weights)
        terms = subset.loss.inputs.terms_within_strata(subset.unpenalized)
        self._basis = orth((terms * root).T).T / root
        self._by_terms = self._products(self._basis)
        parts = np.array_split(np.arange(len(predictors)), 1 + len(predictors) // 500)
        squares = np.concatenate([np.square(self._values(part)) @ weights for part in parts])
        self._free = np.maximum(squares - np.square(self._by_terms).sum(axis=0), 0)

    def _products(self, vectors: Floats) -> Floats:
        return self._subset.gradient(self._columns, vectors * self._weights)

    def _values(self, places: Indices) -> Floats:
        return self._subset.loss.inputs.within_strata(
            self._subset.on_rows(self._columns.select(places).dense())
        )

    def _span(self, predictor: int) -> Indices:
        return np.arange(self._starts[predictor], self._stops[predictor])

    def select(self, target: Floats, penalty: float, size: int) -> list[Indices]:
        """The columns of up to `size` predictors in order of entry, for a K × rows `target`."""
        target = self._subset.loss.inputs.within_strata(target)
        target = target - (target * self._weights) @ self._basis.T @ self._basis
        gradient, left, factor = self._products(target), self._free + penalty, self._by_terms
        usable = np.add.reduceat(self._free, self._starts) > 1e-9
        chosen: list[Indices] = []
        while len(chosen) < size and usable.any():
            gains = np.add.reduceat(np.square(gradient).sum(axis=0) / left, self._starts)
            gains[~usable] = -1
            wide = np.flatnonzero(usable & (self._stops - self._starts > 1))
            wide = wide[np.argsort(-gains[wide], kind="stable")]
            gains[wide] = 0
            for predictor in wide[:_JUDGED].tolist():
                gains[predictor] = self._joint_gain(
                    self._span(predictor), gradient, factor, penalty
                )
            # With a margin, so that rounding does not decide between equal columns.
            best = int(np.argmax(gains >= gains.max() * (1 - 1e-9)))
            chosen.append(span := self._span(best))
            usable[best] = False
            for j, products in zip(span, self._products(self._values(span)), strict=True):
                row = (products - factor[:, j] @ factor) / np.sqrt(left[j])
                gradient -= np.outer(gradient[:, j] / np.sqrt(left[j]), row)
                left, factor = np.maximum(left - row**2, penalty), np.vstack([factor, row])
        return chosen

    def _joint_gain(self, span: Indices, gradient: Floats, factor: Floats, penalty: float) -> float:
        values, known = self._values(span), factor[:, span]
        left = (values * self._weights) @ values.T - known.T @ known + penalty * np.eye(len(span))
        return float(np.vdot(gradient[:, span].T, np.linalg.solve(left, gradient[:, span].T)))

    def stand_ins(self, span: Indices, count: int) -> tuple[Indices, Floats]:
        """The other columns most correlated with one of these, given the unpenalised terms."""
        products = self._products(self._values(span)) - self._by_terms[:, span].T @ self._by_terms
        scale = np.where(self._free > 1e-9, self._free**-0.5, 0)
        correlations = np.clip(products * scale * scale[span, None], -1, 1)
        correlations = np.take_along_axis(correlations, np.abs(correlations).argmax(0)[None], 0)[0]
        correlations[span] = 0
        best = np.argsort(-np.abs(correlations).astype(np.float32), kind="stable")[:count]
        return best, correlations[best]
