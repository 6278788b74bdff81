"""The fields of a saved fit, and the rules that tie them together.

The keys and words here are the file format. A class or an attribute may be renamed, if its row
becomes ``key: (attribute, kind)``. A new field needs a row here and a default in `migrations`.
"""

from collections.abc import Sized
from typing import Any

import numpy as np

from .._fitted.conformal import Conformal, Spread
from .._fitted.cv_plus import FoldFits
from .._fitted.ensemble import Ensemble
from .._fitted.equation import Bounds, Choice, Equation
from .._fitted.kernel import SHAPES, KernelPart, KernelTerm
from .._fitted.members import Draw
from .._fitted.panel import Panel
from .._fitted.recalibration import Recalibration
from .._fitted.record import Record
from .._fitted.reference import Reference
from .._fitted.spectral import FilteredSpectra, SpectralPart
from .._fitted.tuning import Blend, Grid
from .._fitted.validation import Validation
from .._matrix import WIDTHS, Scaling
from .._scores import Performance
from . import schema as k
from .schema import ANY, FLAG, INDICES, TEXT, require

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
    lags = [len(term.lag) + 1 for term in part.terms if term.lag is not None]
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


def _check_record(record: Record) -> None:
    choice, size = record.choice, len(record.ensemble)
    grid, blend, validation = record.grid, record.blend, record.validation
    adaptive = record.method == "fit_adaptive"
    kinds = blend is not None, record.ensemble.weights is not None, record.panel is not None
    wanted = adaptive, adaptive, record.method == "fit_panel"
    require(kinds == wanted and (grid is None) == any(wanted), "the parts do not fit the method")
    require(validation.scored_on == "folds" or record.method == "fit", "the folds are wrong")
    require(max(choice.n_models, len(record.draws)) <= size, "there are too few members")
    require(record.guarded_ratio is None or record.leave_one_out_ratio is not None, "no guard")
    require(not record.parts or record.nonlinear, "a linear fit has parts")
    require(adaptive or not record.nonlinear, "only a blend has effects")
    if grid:
        _same_length(grid.n_models, grid.threshold, grid.n_active, grid.score, grid.std_error)
        require(grid.n_models <= size, "the grid has more members than the ensemble")
        require(np.isfinite(grid.score).any(), "the grid has no score")
        require(~(np.isneginf(grid.score) & np.isinf(grid.std_error)), "a score is impossible")
    if blend:
        _same_length(blend.name, blend.view, blend.kind)
        _same_length(blend.weights, blend.calibration)
        require(len(blend.weights) in (1, len(record.ensemble.coef)), "the responses do not fit")
        require((blend.linear_score is not None) == record.nonlinear, "the effects do not fit")
        _same_length(blend.kind, blend.deviance_ratio, blend.rounds, blend.score, blend.weight)
        require(len(blend.member_candidate) == choice.n_models == size, "a blend has all members")
        require(blend.member_candidate < len(blend.kind), "a candidate is out of range")
        require(
            abs(blend.weights.sum(axis=1) - 1) < 1e-6, "the candidates' weights do not sum to 1"
        )
    if equations := validation.fold_equations:
        sizes = [1 if choice.average == "link" else choice.n_models] * validation.n_folds
        require([len(e.ensemble) for e in equations] == sizes, "the folds' fits do not fit")


def _check_conformal(c: Conformal) -> None:
    _same_length(c.residuals.T, c.counts)
    require(0 < c.counts.sum() < np.inf, "the residuals have no count")
    if c.spread:
        _same_length(c.spread.model_error, c.residuals)
        require(len(c.spread.weights) == 2 and np.diff(c.spread.weights) >= 0, "wrong weights")
    if c.fold_fits:
        _same_length(c.fold_fits.folds, c.counts)
        require(c.fold_fits.folds < len(c.fold_fits.equations), "a fold number is out of range")


def _check_validation(v: Validation) -> None:
    require(v.scored_on != ("training" if v.n_folds else "folds"), "the folds are wrong")


def check_columns(record: Record, n_columns: int, n_unpenalized: int, n_outputs: int = 1) -> None:
    """Check a record against the numbers of columns and outputs that its encoder makes."""
    screening, validation, usual = record.screening_coef, record.validation, record.usual_range
    conformal, performance = validation.conformal, validation.performance
    if screening is None:
        require(n_columns <= _MAX_UNSCREENED_COLUMNS, "it has too many columns")
    else:
        shapes = (1, n_columns), (n_outputs, n_columns)
        require(screening.shape in shapes, "screening_coef does not fit the columns")
    require(usual is None or usual.shape == (2, n_outputs, 2), "usual_range has the wrong shape")
    dispersion = validation.dispersion
    require(dispersion is None or len(dispersion) == n_outputs, "the dispersions do not fit")
    require(not conformal or len(conformal.residuals) == n_outputs, "the residuals do not fit")
    require(not performance or performance.output < n_outputs, "no such output")
    require(
        record.effects is None or record.effects.shape == (n_outputs, n_columns),
        "effects do not fit",
    )
    shape = n_outputs, n_unpenalized + 1
    require(record.null_coef is None or record.null_coef.shape == shape, "the null model is wrong")
    require(not record.reference or record.reference.index < n_columns, "a column is out of range")
    if step := record.recalibration:
        require(len(step.intercept) == len(step.slope) == n_outputs, "the recalibration is wrong")
    for draw in record.draws:
        require(draw.columns < n_columns, "a drawn column is out of range")
    if panel := record.panel:
        require(np.r_[panel.predictors, panel.stand_ins.ravel()] < n_columns, "no such predictor")
    equations: list[Any] = [record, *validation.fold_equations, *(panel.equations if panel else ())]
    for equation in equations:
        bounds = equation.bounds
        require(bounds is None or bounds.ends.shape == (2, n_outputs, 2), "the bounds do not fit")
        for part in (equation.ensemble, *equation.parts):
            require(part.index < n_columns, "a column is out of range")
            n_own = len(part.coef) if isinstance(part, Ensemble) else n_outputs
            size = (n_own, len(part.unpenalized_scaling.table) + 1)
            wanted = n_outputs, n_unpenalized + 1
            require(size == part.unpenalized.shape[1:] == wanted, "the terms or outputs do not fit")
        require([len(part.unpenalized) == 1 for part in equation.parts], "a part has members")


_FIGURE, _FIGURES, _ERROR = k.number(ANY), k.array(float, ANY), "[0, inf] or nan"
_AVERAGE, _AGGREGATE = k.word("link", "response"), k.word("mean", "median")

_SCALING = {"table": k.array(float, ANY, ndim=2)}
_ENSEMBLE = {
    "index": INDICES,
    "starts": INDICES,
    "slots": INDICES,
    "coef": k.array(float, ndim=2),
    "unpenalized": k.array(float, ndim=3),
    "scaling": k.record(Scaling, _SCALING, _check_scaling),
    "unpenalized_scaling": k.record(Scaling, _SCALING, _check_scaling),
    "weights": k.optional(k.array(float, "[0, 2)", ndim=2)),
}
_DRAW = {
    "columns": INDICES,
    "rows": INDICES,
    "positions": INDICES,
    "values": k.array(float),
    "dimension": k.count(),
}
_CHOICE = {
    "n_models": k.count(1),
    "threshold": k.number("[0, inf)"),
    "average": _AVERAGE,
    "aggregate": _AGGREGATE,
}
_SCORED_ON = k.word("training", "validation", "folds")
_GRID = {
    "scored_on": _SCORED_ON,
    "null_score": _FIGURE,
    "n_models": k.array(int, "[1, inf)"),
    "threshold": k.array(float, "[0, inf)"),
    "n_active": INDICES,
    "score": _FIGURES,
    "std_error": k.array(float, _ERROR),
    "average": _AVERAGE,
    "aggregate": _AGGREGATE,
}
_BLEND = {
    "name": k.list_of(TEXT),
    "view": k.list_of(k.word("linear", "ranks", "snv", "kernel")),
    "kind": k.list_of(TEXT),
    "deviance_ratio": k.array(float, "[0, 1]"),
    "rounds": INDICES,
    "score": _FIGURES,
    "weights": k.array(float, "[0, 1]", ndim=2),
    "calibration": k.array(float, "[0, inf)"),
    "member_candidate": INDICES,
    "linear_score": k.optional(_FIGURE),
}
_MEMBERS = k.record(Ensemble, _ENSEMBLE, _check_ensemble)
_TERM = {
    "shape": k.word(*SHAPES),
    "stretch": k.array(float),
    "dual": k.array(float, ndim=2),
    "lag": k.optional(k.array(float)),
}
_KERNEL = {
    **{key: _ENSEMBLE[key] for key in ("index", "scaling", "unpenalized_scaling", "unpenalized")},
    "anchors": k.array(float, ndim=2),
    "terms": k.list_of(k.record(KernelTerm, _TERM)),
}
_PLAIN_PARTS: dict[str, Any] = {
    "linear": (Ensemble, _MEMBERS),
    "kernel": (KernelPart, k.record(KernelPart, _KERNEL, _check_kernel)),
}
_SPECTRA = {
    "scaling": _ENSEMBLE["scaling"],
    "spectrum": INDICES,
    "snv": FLAG,
    "filters": k.record(Draw, _DRAW, _check_draw),
}
_SPECTRAL = {
    "spectra": k.record(FilteredSpectra, _SPECTRA),
    "inner": k.tagged(**_PLAIN_PARTS),
    "unpenalized": _ENSEMBLE["unpenalized"],
}
_PARTS = k.list_of(
    k.tagged(
        **_PLAIN_PARTS, spectral=(SpectralPart, k.record(SpectralPart, _SPECTRAL, _check_spectral))
    )
)
_BOUNDS = k.optional(k.record(Bounds, {"ends": k.array(float, ndim=3), "cover_terms": FLAG}))
_EQUATION = {"ensemble": _MEMBERS, "parts": _PARTS, "bounds": _BOUNDS, "aggregate": _AGGREGATE}
_EQUATIONS = k.list_of(k.record(Equation, _EQUATION))
_SPREAD = {"model_error": k.array(float, "[0, inf)"), "weights": k.array(float, "(0, inf)")}
_CONFORMAL = {
    "residuals": k.array(float, _ERROR, ndim=2),
    "counts": k.array(float, "[0, inf)"),
    "spread": k.optional(k.record(Spread, _SPREAD)),
    "n_groups": k.count(),
    "whole": FLAG,
    "fold_fits": k.optional(k.record(FoldFits, {"equations": _EQUATIONS, "folds": INDICES})),
}
_MEASURES = "r2 rmse mae auc brier log_loss accuracy balanced_accuracy concordance"
_MEASURES += " bias calibration_intercept calibration_slope correlation coverage_90"
_PERFORMANCE = {
    "measure": k.list_of(k.word(*_MEASURES.split())),
    "output": INDICES,
    "model": _FIGURES,
    "std_error": k.array(float, _ERROR),
    "null_model": _FIGURES,
    "difference_std_error": k.array(float, _ERROR),
    "n_units": k.count(1, 2**53),
}
_PANEL = {
    "equations": _EQUATIONS,
    "predictors": INDICES,
    "fold_entries": k.array(int, "[0, inf)", ndim=2),
    "score": _FIGURES,
    "std_error": k.array(float, _ERROR),
    "stand_ins": k.array(int, "[0, inf)", ndim=2),
    "correlations": k.array(float, "[-1, 1]", ndim=2),
    "size": k.count(1),
    "asked": k.optional(k.count(1)),
    "blend_score": _FIGURE,
    "blend_performance": k.record(Performance, _PERFORMANCE, _check_performance),
}
_REFERENCE = {
    **{key: _ENSEMBLE[key] for key in ("index", "scaling")},
    "centre": k.array(float),
    "components": k.array(float, ndim=2),
    "variances": k.array(float, "(0, inf)"),
    "limit": k.number("[0, inf)"),
}
_RECALIBRATION = {
    "intercept": k.array(float),
    "slope": k.array(float, "(0, inf)"),
    "has_slope": FLAG,
    "n_rows": k.count(1),
    "checksums": INDICES,
}
_VALIDATION = {
    "scored_on": _SCORED_ON,
    "n_folds": k.count(0, 1e6),
    "optimistic": FLAG,
    "n_groups": k.optional(k.count()),
    "measure": TEXT,
    "score": _FIGURE,
    "std_error": k.number(_ERROR),
    "null_score": _FIGURE,
    "n_extrapolated": k.count(),
    "dispersion": k.optional(_FIGURES),
    "conformal": k.optional(k.record(Conformal, _CONFORMAL, _check_conformal)),
    "performance": k.optional(k.record(Performance, _PERFORMANCE, _check_performance)),
    "forward": FLAG,
    "n_replicates": k.count(),
    "caveats": k.list_of(TEXT),
}
_RECORD = {
    "method": k.word("fit", "fit_cv", "fit_adaptive", "fit_panel"),
    "seed": k.count(0, np.inf),
    "converged": FLAG,
    "nobs": k.count(1),
    "null_deviance": _FIGURE,
    "winsorize": k.optional(k.number("[0, 0.5)")),
    "transform": k.optional(k.word("rank")),
    "heavy_tailed": k.optional(k.number("[0, 1]")),
    "effects": k.optional(k.array(float, ndim=2)),
    "binary": FLAG,
    "components": k.mapping(k.word("screening", "projection", "member"), TEXT),
    "draws": k.list_of(k.record(Draw, _DRAW, _check_draw)),
    "screening_coef": k.optional(k.array(float, ANY, ndim=2)),  # 0.1.0 could overflow and still fit
    "screening_penalty": k.optional(k.number("[0, inf]")),
    "leave_one_out_ratio": k.optional(_FIGURE),
    "guarded_ratio": k.optional(k.number("(0, 1]")),
    "ensemble": _MEMBERS,
    "parts": _PARTS,
    "bounds": _BOUNDS,
    "choice": k.record(Choice, _CHOICE),
    "rule": k.optional(k.word("best", "1se")),
    "grid": k.optional(k.record(Grid, _GRID)),
    "blend": k.optional(k.record(Blend, _BLEND)),
    "panel": k.optional(k.record(Panel, _PANEL, _check_panel)),
    "deviance": _FIGURE,
    "validation": k.record(Validation, _VALIDATION, _check_validation),
    "null_coef": k.optional(k.array(float, ndim=2)),
    "reference": k.optional(k.record(Reference, _REFERENCE, _check_reference)),
    "recalibration": k.optional(k.record(Recalibration, _RECALIBRATION)),
    "n_dropped": k.count(),
    "n_filled": k.count(),
    "n_events": k.count(),
    "usual_range": k.optional(k.array(float, ANY, ndim=3)),
}
RECORD = k.record(Record, _RECORD, _check_record)
