"""The public way to compare models."""

from collections.abc import Mapping
from typing import Any

from .._fitted import Method
from .._results.comparison import Comparison
from .._results.results import SPARResults
from .model import SPARGLM
from .options import Progress, Rng
from .pairing import on_a_cohort, out_of_fold
from .plans import comparison_planner
from .refitting import run_comparison


def compare(
    models: Mapping[str, SPARGLM] | Mapping[str, SPARResults],
    *,
    data: Any = None,
    method: Method | None = None,
    score: str = "auto",
    cv: Any = 5,
    repeats: int = 3,
    groups: Any = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
    **options: Any,
) -> Comparison:
    """Score models of one response on the same rows, and tell which differences are clear.

    Unfitted models get the same repeated folds. Fitted results are paired row by row, on `data` or
    else on their own out-of-fold predictions. They take only `data`, `groups` and `score`.

    Parameters
    ----------
    models : dict of str to SPARGLM, or to SPARResults
        Models of the same response and weights, made from the same rows. If they dropped
        different rows, those that all have kept are used. One with no penalised predictor, such
        as ``SPARGLM("y ~ 1", data, unpenalized="age")``, is fitted as a plain GLM.
    data : DataFrame or tuple, optional
        A second cohort for fitted results, as for `SPARResults.performance`. Training rows are
        refused. Without it, all results must still hold the same training rows.
    method : {"fit", "fit_cv", "fit_adaptive", "fit_panel"}, optional
        How each model is fitted and tuned within each fold. The default is ``"fit_adaptive"``,
        or ``"fit"`` if you give one of its options, such as ``n_models``, or
        ``"fit_panel"`` if you give ``size`` or ``transform``.
    score : str, default "auto"
        The column of `Comparison.table` that ranks the models and gives the verdicts. ``"auto"``
        is ``"log_score"`` if the families differ in more than their links and all have a
        likelihood for the response. Otherwise it is the table's first column, and the log score
        still decides between any two that have one.
    cv : int, splitter or list of (train, test), default 5
        As for `SPARGLM.fit_cv`.
    repeats : int, default 3
        How often a number of folds is drawn anew. A splitter or a list is used once, as it is.
        So are folds that come out the same again, as when each holds one group.
    groups, rng, n_jobs, progress
        As for `SPARGLM.fit_cv`. With `data`, `groups` is as for `SPARResults.performance`.
    **options
        Further arguments of `method`, such as ``screening`` or ``nonlinear``.

    Returns
    -------
    Comparison
    """
    given: dict[Any, Any] = dict(models) if isinstance(models, Mapping) else {"": None}
    if given and all(isinstance(one, SPARResults) for one in given.values()):
        for_fits = {"method": method, "cv": cv, "repeats": repeats, "rng": rng, "n_jobs": n_jobs}
        defaults = compare.__kwdefaults__ or {}
        if unused := [*options, *(k for k, v in for_fits.items() if v is not defaults[k])]:
            raise TypeError(
                f"Fitted results are not fitted again, so they take no {unused[0]!r}. Leave it "
                "out, or compare the unfitted models."
            )
        if data is None and groups is not None:
            raise ValueError(
                "groups describes the rows of data. For out-of-fold scores, give groups to the "
                "fits, so that the folds keep them together too."
            )
        return (
            out_of_fold(given, score) if data is None else on_a_cohort(given, data, groups, score)
        )
    if not all(isinstance(one, SPARGLM) for one in given.values()):
        raise TypeError(
            'models must be a dict of unfitted models, as in {"name": SPARGLM(...), ...}, or one '
            "of fitted results, and not a mixture of the two."
        )
    if data is not None:
        raise TypeError("data is a second cohort for fitted results. Fit the models first.")
    entries = {name: (model._design, model._problem) for name, model in given.items()}
    planner = comparison_planner(SPARGLM, method, options)
    return run_comparison(entries, planner, score, cv, repeats, groups, rng, n_jobs, progress)
