"""The outcome of `posterior`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._display.arrangement import arrange
from .._display.canvas import Axes, Figure
from .._display.inference import Setting
from .._display.posterior import plot_posterior, summarize_posterior
from .._display.tables import ShowsSummary, Summary
from .._posterior.method import TAILS, OutputPosterior
from .._responses import MOST_PANELS, Presenter
from .._support import cached_property, check_integer

_INTERVAL = ["mean", "lower", "upper"]


class Posterior(ShowsSummary):
    """Which predictors have a large effect, how large, and how much all of them explain.

    Made by `SPARGLM.posterior`. All intervals hold 90%. With classes or several responses, each has
    its own rows, under a first level of the index. A class is compared with all others together.

    Attributes
    ----------
    converged : bool
        Whether the chains agree: no probability has a standard error over 0.05 between them.
    seed : int
        The value of ``rng`` that repeats the sampling.
    """

    def __init__(
        self, outputs: list[OutputPosterior], presenter: Presenter, setting: Setting
    ) -> None:
        self.converged, self.seed = all(own.agrees for own in outputs), setting.seed
        self._outputs, self._presenter, self._setting = outputs, presenter, setting
        self._encoder = presenter.encoder

    def _joined(self, part: Callable[[OutputPosterior], pd.DataFrame], axis: Any = 0) -> Any:
        parts, labels = list(map(part, self._outputs)), self._encoder.outputs
        return parts[0] if labels is None else pd.concat(parts, axis=axis, keys=list(labels))

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each penalised predictor, the most probable first.

        ``probability`` is that of a large effect, beyond the background that all predictors share.
        ``mean``, ``lower`` and ``upper`` are for its whole coefficient, in the units of ``params``.
        In a model with interactions, a main effect is that at the average of the other factor.
        ``signal`` is the row of `signals` that holds the predictor, and is missing if none does.
        """

        def part(own: OutputPosterior) -> pd.DataFrame:
            signal = np.full(len(own.probability), np.nan)
            for k, found in enumerate(own.signals):
                signal[found.members] = k
            table = pd.DataFrame(own.coefficients.T, self._encoder.exog_names, _INTERVAL)
            table.insert(0, "probability", own.probability)
            table["signal"] = pd.array(signal, "Int64")
            if blocks := self._encoder.blocks:
                table["block"] = blocks.labels(np.arange(len(table)))
            return table.sort_values("probability", ascending=False, kind="stable")

        return self._joined(part)

    @cached_property
    def signals(self) -> pd.DataFrame:
        """A row for each 90% credible set, the surest first.

        At least one of its ``members`` has a large effect, with that ``probability``. The data
        cannot tell which. The ``lead`` is the most probable, and the others are correlated with it.
        """

        def part(own: OutputPosterior) -> pd.DataFrame:
            members = [list(self._encoder.exog_labels(found.members)) for found in own.signals]
            columns = {
                "lead": pd.Series([names[0] for names in members], dtype=object),
                "members": pd.Series(members, dtype=object),
                "probability": pd.Series([found.probability for found in own.signals], dtype=float),
            }
            return pd.DataFrame(columns).rename_axis("signal")

        return self._joined(part)

    @cached_property
    def variance_explained(self) -> pd.DataFrame:
        """The share of the response's variance that is due to the penalised predictors.

        The rows are ``total``, ``large effects`` and ``background``. The variance is what the
        unpenalised terms leave. For markers, the total is the heritability that they capture. For
        a response that is not Gaussian it is on the observed scale: of the indicator of a class,
        of the logarithm of a count, or of the martingale residual of a survival time.
        """

        def part(own: OutputPosterior) -> pd.DataFrame:
            shares = np.c_[own.shares.sum(axis=1), own.shares]
            values = np.r_[[shares.mean(axis=0)], np.quantile(shares, TAILS, axis=0)]
            return pd.DataFrame(values.T, ["total", "large effects", "background"], _INTERVAL)

        return self._joined(part)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """Draws × the predictors that ever had a large effect: that effect, or else 0.

        The units are those of ``params``. The small effects of the background are not included.
        """
        labels = self._encoder.exog_labels
        n_draws = min(len(own.effects) for own in self._outputs)
        return self._joined(
            lambda own: pd.DataFrame(own.effects[-n_draws:], columns=labels(own.ever)), axis=1
        )

    def summary(self, top: int = 10) -> Summary:
        """Report the signals and the variance explained.

        Parameters
        ----------
        top : int, default 10
            The most signals to list, for each class or response.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        top, shares = check_integer("top", top, 0), self.variance_explained.to_numpy()
        return summarize_posterior(self._setting, self._encoder, self._outputs, shares, top)

    def plot(
        self,
        *,
        span: tuple[float, float] | None = None,
        order: Any = None,
        groups: Any = None,
        output: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each predictor's probability of a large effect, with a colour for each signal.

        Parameters
        ----------
        span, order, groups : optional
            Which predictors to draw and how to arrange them, as for `SPARResults.plot_coefs`.
        output : label or list, optional
            The classes or responses to draw. By default each has a panel.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        chosen = self._presenter.panels(output, MOST_PANELS)
        most = np.max([self._outputs[k].probability for k in chosen], axis=0)
        ranked = partial(np.argsort, -most, kind="stable")
        placed = arrange(self._encoder, ranked, span, order, groups)
        panels = [(label, self._outputs[k]) for k, label in chosen.items()]
        return plot_posterior(panels, placed, self._encoder, ax)
