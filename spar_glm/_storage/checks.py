"""The rules that tie the fields of a saved fit together. Each field's own are its annotation."""

from collections.abc import Callable, Sized
from typing import Any, cast

import numpy as np

from .._adaptive import Blend
from .._fitted import Conformal, Draw, Ensemble, FittedModel, KernelPart, Reference, SpectralPart
from .._matrix import WIDTHS, Scaling
from .._panel import Panel
from .._scores import Performance
from .._spar import Grid, Paper
from .older import CrossConformal, LaggedKernelTerm
from .schema import require

# Without screening coefficients, nothing else in a file vouches for its number of columns.
_MAX_UNSCREENED_COLUMNS = 100_000_000


def _same_length(*parts: Sized) -> None:
    require(len(set(map(len, parts))) == 1, "its arrays do not fit together")


def _check_scaling(scaling: Scaling) -> None:
    table = scaling.table
    require(table.shape[1] in WIDTHS, "the figures for each column are too few or too many")
    require(np.isfinite(table[:, :2]).all() and (table[:, 1] >= 0).all(), "a scale is impossible")
    low, high = scaling.fence
    require((low <= high) & (low < np.inf) & (high > -np.inf), "a fence is impossible")
    if scaling.cleans:
        fill, low, high = table[:, WIDTHS[0] : WIDTHS[1]].T
        valid = ~np.isinf(fill) & (low <= high) & (low < np.inf) & (high > -np.inf)
        require(valid, "a fill value or a clip point is impossible")
        knots = table[:, WIDTHS[1] :]
        knots = knots[~np.isnan(knots).all(axis=1)]
        require(np.isfinite(knots).all() and (knots[:, 1:] >= knots[:, :-1]).all(), "bad knots")


def _check_ensemble(e: Ensemble) -> None:
    require(np.diff(e.index) > 0, "the columns are not in increasing order")
    _same_length(e.index, e.scaling.table)
    _same_length(e.slots, e.coef.T)
    _same_length(e.unpenalized, e.starts[1:])
    shapes = (1, len(e)), (len(e.coef), len(e))
    require(e.weights is None or e.weights.shape in shapes, "the weights do not fit the members")
    # scipy's loops trust these indices.
    ordered = len(e) > 0 and e.starts[0] == 0 and e.starts[-1] == len(e.slots)
    require(ordered and (np.diff(e.starts) >= 0).all(), "the members' entries are out of order")
    require(e.slots < len(e.index), "an entry is out of range")
    require(e.matrix(0).sorted_indices().has_canonical_format, "an entry is given twice")
    require(abs(e.output_weights.sum(axis=1) - 1) < 1e-6, "the weights do not sum to 1")
    require(e.member_weights > 0, "a member has no weight")


def _check_kernel(part: KernelPart) -> None:
    require(np.diff(part.index) > 0, "the columns are not in increasing order")
    _same_length(part.index, part.scaling.table, part.anchors, *(t.stretch for t in part.terms))
    lags = [len(term.lag) + 1 for term in part.terms if isinstance(term, LaggedKernelTerm)]
    require(set(lags) <= {len(part.index)}, "a lag does not fit the columns")
    shape = part.unpenalized.shape[1], part.anchors.shape[1]
    require([term.dual.shape == shape for term in part.terms], "the kernel does not fit its rows")


def _check_spectral(part: SpectralPart) -> None:
    spectra, inner = part.spectra, part.inner
    require(np.diff(part.index) > 0, "the columns are not in increasing order")
    _same_length(part.index, spectra.scaling.table, spectra.spectrum)
    require(spectra.spectrum < len(part.index), "a spectrum is out of range")
    require(inner.index < spectra.filters.dimension, "a feature is out of range")
    outputs = len(inner.coef) if isinstance(inner, Ensemble) else inner.unpenalized.shape[1]
    shapes = {inner.unpenalized.shape, (1, outputs, inner.unpenalized.shape[2])}
    require(shapes == {part.unpenalized.shape}, "the terms or outputs do not fit")


def _check_draw(draw: Draw) -> None:
    _same_length(draw.rows, draw.positions, draw.values)
    require(np.diff(np.sort(draw.columns)) > 0, "a column is drawn twice")
    require(draw.positions < len(draw.columns), "a position is out of range")
    require(draw.rows.max(initial=-1) < draw.dimension <= len(draw.rows), "the dimension is wrong")


def _check_performance(p: Performance) -> None:
    _same_length(p.measure, p.output, p.model, p.std_error, p.null_model, p.difference_std_error)
    require(len(p.measure) > 0, "there is no measure")


def _check_reference(r: Reference) -> None:
    require(np.diff(r.index) > 0, "the columns are not in increasing order")
    _same_length(r.index, r.scaling.table, r.centre, r.components.T)
    require(len(r.index) > 0 and len(r.variances) == len(r.components) + 1, "wrong variances")


def _check_panel(p: Panel) -> None:
    _same_length(p.equations, p.predictors, p.fold_entries.T, p.score, p.std_error, p.stand_ins)
    require(p.stand_ins.shape == p.correlations.shape, "the stand-ins do not fit")
    require(p.size <= len(p.score) and len(p.fold_entries) > 0, "the panel has no such size")
    require([len(e.ensemble) == 1 and not e.parts for e in p.equations], "a panel has members")


def _check_grid(grid: Grid) -> None:
    _same_length(grid.n_models, grid.threshold, grid.n_active, grid.score, grid.std_error)
    require(np.isfinite(grid.score).any(), "the grid has no score")
    require(~(np.isneginf(grid.score) & np.isinf(grid.std_error)), "a score is impossible")


def _check_blend(b: Blend) -> None:
    _same_length(b.name, b.view, b.kind, b.deviance_ratio, b.score, b.weight)
    _same_length(b.weights, b.calibration)
    require(b.member_candidate < len(b.kind), "a candidate is out of range")
    require(abs(b.weights.sum(axis=1) - 1) < 1e-6, "the candidates' weights do not sum to 1")


def _check_conformal(c: Conformal) -> None:
    _same_length(c.residuals.T, c.counts)
    _same_length(c.spread.model_error, c.residuals)
    require(c.overdispersion is None or len(c.overdispersion) == len(c.residuals), "wrong outputs")
    require(0 < c.counts.sum() < np.inf, "the residuals have no count")
    require(len(c.spread.weights) == 2 and np.diff(c.spread.weights) >= 0, "wrong weights")
    if isinstance(c, CrossConformal):
        _same_length(c.folds, c.counts)
        require(c.folds < max(len(c.equations), 1), "a fold number is out of range")


def _check_model(fitted: FittedModel) -> None:
    predictor, validation, details = fitted.predictor, fitted.validation, fitted.details
    choice, size = predictor.choice, len(predictor.ensemble)
    require(max(choice.n_models, len(details.draws)) <= size, "there are too few members")
    require(validation.scored_on != ("training" if validation.n_folds else "folds"), "wrong folds")
    two_classes = fitted.provenance.binary and len(predictor.ensemble.coef) == 1
    require(two_classes or not predictor.cutoff, "a cut-off needs two classes")
    require(not predictor.parts or predictor.nonlinear, "a linear fit has parts")
    sizes = {len(equation.ensemble) for equation in validation.fold_equations}
    require(sizes <= {1 if choice.average == "link" else choice.n_models}, "wrong fits of folds")
    if isinstance(details, Paper):
        require(details.grid.n_models <= size, "the grid has more members than the ensemble")
    if isinstance(details, Blend):
        require(len(details.weights) in (1, len(predictor.ensemble.coef)), "wrong responses")
        require(len(details.member_candidate) == choice.n_models == size, "a blend has all members")
    nonlinear = isinstance(details, Blend) and details.linear_score is not None
    require(nonlinear == predictor.nonlinear, "the effects do not fit")


CHECKS: dict[type, Callable[[Any], None]] = {
    Scaling: _check_scaling,
    Ensemble: _check_ensemble,
    KernelPart: _check_kernel,
    SpectralPart: _check_spectral,
    Draw: _check_draw,
    Performance: _check_performance,
    Reference: _check_reference,
    Panel: _check_panel,
    Grid: _check_grid,
    Blend: _check_blend,
    Conformal: _check_conformal,
    CrossConformal: _check_conformal,
    FittedModel: _check_model,
}


def check_columns(fitted: FittedModel, n_columns: int, n_unpenalized: int, n_outputs: int) -> None:
    """Check a model against the numbers of columns and outputs that its encoder makes."""
    predictor, validation, details = fitted.predictor, fitted.validation, fitted.details
    if (screening := details.screening_coef) is None:
        require(n_columns <= _MAX_UNSCREENED_COLUMNS, "it has too many columns")
    else:
        shapes = (1, n_columns), (n_outputs, n_columns)
        require(screening.shape in shapes, "screening_coef does not fit the columns")
    conformal, step, scores = validation.conformal, predictor.recalibration, validation.performance
    terms = n_outputs, n_unpenalized + 1
    for name, (values, shape) in {
        "usual_range": (predictor.usual_range, (2, n_outputs, 2)),
        "effects": (predictor.effects, (n_outputs, n_columns)),
        "the null model": (predictor.null_coef, terms),
        "the dispersion": (validation.dispersion, (n_outputs,)),
        "the residuals": (conformal and conformal.spread.model_error, (n_outputs,)),
        "the recalibration": (step and [step.intercept, step.slope], (2, n_outputs)),
    }.items():
        require(
            values is None or np.shape(cast(Any, values)) == shape, f"{name} has the wrong shape"
        )
    require(not scores or scores.output < n_outputs, "no such output")

    named = [draw.columns for draw in details.draws]
    named += [predictor.reference.index] if predictor.reference else []
    equations: list[Any] = [predictor, *validation.fold_equations]
    if isinstance(details, Panel):
        named += [details.predictors, details.stand_ins.ravel()]
        equations += details.equations
    for equation in equations:
        bounds = equation.bounds
        require(bounds is None or bounds.ends.shape == (2, n_outputs, 2), "the bounds do not fit")
        for part in (equation.ensemble, *equation.parts):
            named.append(part.index)
            n_own = len(part.coef) if isinstance(part, Ensemble) else n_outputs
            size = (n_own, len(part.unpenalized_scaling.table) + 1)
            require(size == part.unpenalized.shape[1:] == terms, "the terms or outputs do not fit")
        require([len(part.unpenalized) == 1 for part in equation.parts], "a part has members")
    require(np.concatenate(named) < n_columns, "a column is out of range")
