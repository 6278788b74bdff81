"""The public way to compare models."""

from collections.abc import Mapping
from typing import Any

from .._fitted import Method
from .._results.comparison import Comparison
from .model import SPARGLM
from .options import Progress, Rng
from .plans import comparison_planner
from .refitting import run_comparison


def compare(
    models: Mapping[str, SPARGLM],
    *,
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
    """Score models of one response on the same rows and the same repeated folds.

    Parameters
    ----------
    models : dict of str to SPARGLM
        Models of the same response and weights, made from the same rows. If they dropped
        different rows, those that all have kept are used. One with no penalised predictor, such
        as ``SPARGLM("y ~ 1", data, unpenalized="age")``, is fitted as a plain GLM.
    method : {"fit", "fit_cv", "fit_adaptive", "fit_panel"}, optional
        How each model is fitted and tuned within each fold. The default is ``"fit_adaptive"``,
        or ``"fit"`` if you give one of its options, such as ``n_models``, or
        ``"fit_panel"`` if you give ``size``.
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
        As for `SPARGLM.fit_cv`.
    **options
        Further arguments of `method`, such as ``screening`` or ``nonlinear``.

    Returns
    -------
    Comparison
    """
    if not isinstance(models, Mapping) or not all(isinstance(m, SPARGLM) for m in models.values()):
        raise TypeError('models must be a dict of unfitted models: {"name": SPARGLM(...), ...}.')
    entries = {name: (model._design, model._problem) for name, model in models.items()}
    planner = comparison_planner(SPARGLM, method, options)
    return run_comparison(entries, planner, score, cv, repeats, groups, rng, n_jobs, progress)
