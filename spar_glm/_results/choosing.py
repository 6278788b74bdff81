"""Another choice from the same fit: of members and their threshold, or of a panel's predictors."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from .._fitted import Aggregate, Average, Details, Fitting, Predictor, Rule, Training
from .._panel import Panel
from .._panel.method import resize
from .._spar import Paper, reselect
from .._support import NotAvailableError, check_choice, check_integer, check_number, numerics
from .assembly import assemble, without_rows
from .deciding import cut
from .state import Results, State

Chosen = tuple[Predictor, Details, Training | None]


def select(
    self: Results,
    *,
    n_models: int | None = None,
    threshold: float | None = None,
    rule: Rule | None = None,
    average: Average | None = None,
    aggregate: Aggregate | None = None,
    size: int | None = None,
) -> Results:
    """Make another choice from the same members, or another size of panel, with no refit.

    What is not given stays as it is, unless `rule` chooses it.

    Parameters
    ----------
    n_models : int, optional
        At most the largest size that was fitted.
    threshold : float, optional
    rule : {"best", "1se"}, optional
        Choose from `tuning` the best point, or the one with the fewest active predictors
        within one standard error of it.
    average : {"link", "response"}, optional
        Average the members' coefficients, or their predicted means. A Cox model has only
        the first.
    aggregate : {"mean", "median"}, optional
    size : int, optional
        The number of predictors of a panel, which takes this or `rule` and nothing else.

    Returns
    -------
    SPARResults
    """
    old, distribution = self._fitted, self._distribution
    if old.predictor.recalibration:
        raise ValueError("A recalibration holds for one choice. Select first, then recalibrate.")
    if rule is not None:
        check_choice("rule", rule, get_args(Rule))
    of_members = n_models, threshold, average, aggregate
    with numerics():
        if isinstance(old.details, Panel) or size is not None:
            predictor, details, training = _resized(self, size, rule, *of_members)
        else:
            predictor, details, training = _reselected(self, rule, *of_members)
        if predictor is old.predictor:
            fitted = replace(old, details=details)
        elif training:
            fitting, distribution = Fitting(predictor, details, training), training.distribution
            fitted = assemble(fitting, self._presenter, self._design, old.provenance.seed)
        else:
            fitted = without_rows(old, predictor, details)
            distribution = distribution.for_another_fit()
    chosen = type(self)(fitted, self._encoder, distribution, training, self._model)
    cutoff = old.predictor.cutoff
    if cutoff is None or predictor is old.predictor:
        return chosen
    return cut(chosen, cutoff)


def _reselected(
    results: State, rule: Rule | None, n_models: Any, threshold: Any, average: Any, aggregate: Any
) -> Chosen:
    predictor, details = results._predictor, results._fitted.details
    if not isinstance(details, Paper):
        raise NotAvailableError(
            "select() chooses from the grid of fit or fit_cv. The results of fit_adaptive are "
            "one weighted blend, with nothing left to choose."
        )
    fitted = len(predictor.ensemble)
    if n_models is not None and (n_models := check_integer("n_models", n_models, 1)) > fitted:
        raise ValueError(f"n_models={n_models} exceeds the {fitted} fitted. Refit with more.")
    if threshold is not None:
        threshold = check_number("threshold", threshold, "[0, inf)")
    average = predictor.choice.average if average is None else average
    aggregate = predictor.choice.aggregate if aggregate is None else aggregate
    results._presenter.check_average(average)
    check_choice("aggregate", aggregate, get_args(Aggregate))
    given = n_models, threshold, rule, (average, aggregate)
    return reselect(predictor, details, results._training, *given)


def _resized(results: State, size: Any, rule: Rule | None, *others: Any) -> Chosen:
    """The panel of another size."""
    old, predictor, training = _panel(results, "size"), results._predictor, results._training
    if (size is None) == (rule is None) or any(option is not None for option in others):
        raise ValueError("A panel is selected by either size or rule, and by nothing else.")
    if rule is None and (size := check_integer("size", size, 1)) > len(old.score):
        raise ValueError(
            f"size={size} exceeds the {len(old.score)} predictors that were chosen. Ask "
            "fit_panel() for that size."
        )
    panel = replace(old, size=old.size_by(rule) if rule else size, asked=size, rule=rule)
    if panel.size != old.size:
        predictor, training = resize(panel, predictor.null_coef, training)
    return predictor, panel, training


def _panel(results: State, wanted: str) -> Panel:
    if not isinstance(details := results._fitted.details, Panel):
        raise NotAvailableError(
            f"{wanted} belongs to a panel, and these are results of {details.method}(). "
            "Use model.fit_panel()."
        )
    return details


def selected(self: State) -> pd.Index:
    """The predictors of a panel, in their order of entry. A factor or a spline counts once."""
    panel = _panel(self, "selected")
    return self._encoder.predictor_labels(panel.predictors[: panel.size])


def alternatives(self: State, top: int = 5, *, min_correlation: float = 0.5) -> pd.DataFrame:
    """Name the predictors that could stand in for those of a panel.

    Correlated markers are interchangeable, and some are easier to measure. To make a swap, fit
    the panel again on a model that lacks the marker that you do not want.

    Parameters
    ----------
    top : int, default 5
        The most stand-ins for each predictor. Up to 20 are known.
    min_correlation : float, default 0.5
        The least absolute correlation of a stand-in.

    Returns
    -------
    DataFrame
        Indexed by ``predictor``, with a row for each ``alternative`` outside the panel and its
        ``correlation`` on the training rows, given the unpenalised terms. A predictor without
        a stand-in has one row of missing values.
    """
    panel, top = _panel(self, "alternatives()"), check_integer("top", top, 1)
    least = check_number("min_correlation", min_correlation, "(0, 1]")
    inside, rows = self._predictor.ensemble.index, list[tuple[Any, ...]]()
    for name, columns, own in zip(
        selected(self), panel.stand_ins, panel.correlations, strict=False
    ):
        kept = np.flatnonzero((np.abs(own) >= least) & ~np.isin(columns, inside))[:top]
        labels = self._encoder.exog_labels(columns[kept])
        found = [(name, *pair) for pair in zip(labels, own[kept], strict=True)]
        rows += found or [(name, None, np.nan)]
    table = pd.DataFrame(rows, columns=["predictor", "alternative", "correlation"], dtype=object)
    return table.astype({"correlation": float}).set_index("predictor")
