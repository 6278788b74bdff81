"""The outcome of a comparison."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._display.canvas import Axes, Figure
from .._display.ranking import Scored, plot_comparison, summarize_comparison
from .._display.tables import Fact, ShowsSummary, Summary
from .._display.text import number
from .._display.wording import replicates_note
from .._support import name_some
from .comparison_table import Ranking


class ComparedOn(NamedTuple):
    """What the summary of a comparison says beside its table."""

    endog_name: str
    nobs: int
    method: str
    forward: bool
    note: str
    rows: Scored
    repeats: int = 1
    n_replicates: int = 0


class Comparison(ShowsSummary):
    """Models ranked by their error out of fold, or on a second cohort.

    Made by `compare` and `SPARGLM.compare_families`.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best first. The scores are ``mspe``, ``rmspe`` (relative, not
        root) and ``mae``; for a binary response ``brier``, ``rmspe``, ``auc`` and ``log_loss``;
        for several classes the same with ``accuracy`` in place of ``auc``; for survival
        ``deviance`` and ``concordance``. ``difference`` is how far a model is behind the best
        in the deciding score, and ``std_error`` is its standard error, paired by fold and
        corrected for the reuse of rows; fitted results are paired by row.
        ``verdict`` is ``"best"``, ``"worse"``, ``"cannot tell"``
        (at the 5% level) or ``"failed"``, and ``note`` gives any reason. ``log_score`` is the mean
        negative log probability or density of the held-out responses; NaN if there is none.
    fold_scores : DataFrame
        The deciding score in each fold, folds × models. A cohort is one fold.
    best : str
        The name of the model with the least error.
    seed : int or None
        The value of ``rng`` that repeats the comparison. Fitted results need none.
    """

    def __init__(self, ranking: Ranking, seed: int | None, setting: ComparedOn) -> None:
        self.table, self.fold_scores, self._score, self._also_by_logs, self._critical = ranking
        self.seed, self._setting = seed, setting
        self.best: Any = self.table.index[0]

    def summary(self) -> Summary:
        """Report the ranking, what the data cannot tell apart, and why any model failed.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        name, nobs, method, forward, note, rows, repeats, n_replicates = self._setting
        left = [("Dep. Variable:", name), ("Method:", method), ("Best:", str(self.best))]
        right: list[Fact] = [("No. Observations:", number(nobs, ","))]
        if rows == "folds":
            right += [("Folds x repeats:", f"{len(self.fold_scores) // repeats} x {repeats}")]
            right += [("Seed:", number(self.seed, "d"))]
        else:
            right += [("Scored on:", "a second cohort" if rows == "cohort" else "each fit's folds")]
        fitted = self.table[self.table["verdict"] != "failed"]
        lacking = list(fitted.index[fitted["log_score"].isna()])
        by_means = (
            f"There is no log score for {name_some(lacking)}, with no likelihood for this "
            "response. So its verdicts compare only the means, and not the variances."
            + " Between the other models, the log score decides."
            * self._also_by_logs
        )
        cautions = [
            replicates_note(n_replicates) * bool(n_replicates),
            "The rows are in time, so each fold was predicted from earlier rows alone." * forward,
            by_means * bool(lacking and len(lacking) < len(fitted)),
        ]
        return summarize_comparison(self.table, left, right, self._score, cautions, note, rows)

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
        return plot_comparison(self.table, self._score, self._critical, self._setting.rows, ax)
