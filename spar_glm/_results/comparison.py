"""The outcome of a comparison."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from .._display.canvas import Axes, Figure
from .._display.ranking import plot_comparison, summarize_comparison
from .._display.tables import ShowsSummary, Summary
from .._display.text import number
from .comparison_table import critical_value


class ComparedOn(NamedTuple):
    """What the summary of a comparison says beside its table."""

    endog_name: str
    nobs: int
    method: str
    repeats: int
    duplicated: float
    note: str


class Comparison(ShowsSummary):
    """Models ranked by their out-of-fold error.

    Made by `compare` and `SPARGLM.compare_families`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best first. The scores are ``mspe``, ``rmspe`` (relative, not
        root) and ``mae``; for a binary response ``brier``, ``rmspe``, ``auc`` and ``log_loss``;
        for several classes the same with ``accuracy`` in place of ``auc``; for survival
        ``deviance`` and ``concordance``. ``difference`` is the
        first score minus the best model's, and ``std_error`` is its standard error, paired by
        fold and corrected for the reuse of rows. ``verdict`` is ``"best"``, ``"worse"``,
        ``"cannot tell"`` (at the 5% level) or ``"failed"``, and ``note`` gives any reason.
    fold_scores : DataFrame
        The first score in each fold, folds × models.
    best : str
        The name of the model with the least error.
    seed : int
        The value of ``rng`` that repeats the comparison.
    """

    def __init__(
        self, table: pd.DataFrame, fold_scores: pd.DataFrame, seed: int, setting: ComparedOn
    ) -> None:
        self.table, self.fold_scores, self.seed, self._setting = table, fold_scores, seed, setting
        self.best: Any = table.index[0]

    def summary(self) -> Summary:
        """Report the ranking, what the data cannot tell apart, and why any model failed.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        name, nobs, method, repeats, duplicated, note = self._setting
        left = [("Dep. Variable:", name), ("Method:", method), ("Best:", str(self.best))]
        right = [
            ("No. Observations:", number(nobs, ",")),
            ("Folds x repeats:", f"{len(self.fold_scores) // repeats} x {repeats}"),
            ("Seed:", number(self.seed, "d")),
        ]
        return summarize_comparison(self.table, left, right, duplicated, note)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each model's difference from the best, with its 95% interval and its verdict.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_comparison(self.table, critical_value(len(self.fold_scores)), ax)
