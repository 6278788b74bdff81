"""The outcome of `test_signal`."""

import numpy as np
import pandas as pd

from .._design import ColumnSets, Encoder
from .._display.inference import SetsShown, Setting, summarize_signal
from .._display.tables import ShowsSummary, Summary
from .._inference.signal import Signal
from .._support import Indices, cached_property, check_integer


class SignalTest(ShowsSummary):
    """Whether the penalised predictors add anything to the unpenalised terms.

    Made by `SPARGLM.test_signal`.

    Attributes
    ----------
    pvalue : float
        The p-value to report. It allows for having looked at both of the following.
    dense_pvalue, sparse_pvalue : float
        Those of the sum of the squared scores, and of the largest score.
    block_pvalues : Series or None
        If the model has several blocks, the p-value of each without the others. They are not
        adjusted for the number of blocks; the summary gives that too.
    set_table : DataFrame or None
        A row for each of the ``sets``, the least p-value first. ``size`` counts its penalised
        columns. ``pvalue`` tests that none of them is related to the response, beyond the
        unpenalised terms. ``fdr`` is Benjamini and Hochberg's adjustment of it. Both are NaN if
        the set has no column that varies.
    n_resamples : int
    seed : int
        The value of ``rng`` that repeats the test.
    """

    def __init__(
        self,
        signal: Signal,
        encoder: Encoder,
        setting: Setting,
        n_resamples: int,
        sets: ColumnSets | None,
    ) -> None:
        self.set_table, self._unknown = None, sets.unknown if sets else []
        if sets:
            sizes = list(map(len, sets.columns))
            self.set_table = pd.DataFrame(
                {"size": sizes, "pvalue": signal.by_set, "fdr": signal.set_fdr},
                pd.Index(sets.names, name="set", tupleize_cols=False),
            ).sort_values("pvalue", kind="stable")
        by_block = signal.by_block
        names = pd.Index(encoder.blocks.names if encoder.blocks else [], name="block")
        self.block_pvalues = pd.Series(by_block, names, name="pvalue") if len(by_block) else None
        self.pvalue, self.n_resamples, self.seed = signal.pvalue, n_resamples, setting.seed
        self.dense_pvalue, self.sparse_pvalue = signal.dense_pvalue, signal.sparse_pvalue
        self._signal, self._encoder, self._setting = signal, encoder, setting

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each predictor, the strongest first.

        All columns are marginal: they allow for the unpenalised terms and for an interaction's main
        effects, but not for the other predictors.

        ``statistic``
            A standardised score, with the sign that the predictor's coefficient would have on its
            own. For classes or several responses it is their root mean square.
        ``pvalue``
            From the predictor's own resamples, and not adjusted. If none of them reaches the
            statistic, the resamples of all predictors tell how far below ``1 / (n_resamples + 1)``
            it is. Such values hold on average over the predictors.
        ``fdr``
            Of the predictors with at most 0.05, at most 5% are expected to be unrelated to the
            response. It is Benjamini and Hochberg's procedure on the resamples of all predictors
            together, and is never below ``pvalue``.
        ``adjusted_pvalue``
            Adjusted for the chance of any false finding, the family-wise error rate.
        """
        return self._rows(self._order)

    @cached_property
    def _order(self) -> Indices:
        # In single precision, so that copies of a column stay in their order
        return np.argsort(-np.abs(self._signal.statistic).astype(np.float32), kind="stable")

    def _rows(self, columns: Indices) -> pd.DataFrame:
        signal = self._signal
        figures = signal.statistic, signal.own, signal.fdr, signal.adjusted
        return pd.DataFrame(
            np.transpose([own[columns] for own in figures]),
            self._encoder.exog_labels(columns),
            ["statistic", "pvalue", "fdr", "adjusted_pvalue"],
        )

    def summary(self, top: int = 10) -> Summary:
        """Report the p-value, what it means, and the leading predictors and sets.

        Parameters
        ----------
        top : int, default 10
            How many predictors to list, and how many sets.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        leading = self._rows(self._order[: (top := check_integer("top", top, 0))])
        signed, table = self._encoder.outputs is None, self.set_table
        sets = None if table is None else SetsShown(table[:top], self._unknown)
        return summarize_signal(
            self._setting, self._signal, self.n_resamples, leading, signed, self.block_pvalues, sets
        )
