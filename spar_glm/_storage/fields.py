"""The fields of a saved fit, and the rules that tie them together.

The keys and words here are the file format. A class or an attribute may be renamed, if its row
becomes ``key: (attribute, kind)``. A new field needs a row here and a default in `migrations`.
"""

from collections.abc import Sized

import numpy as np

from .._ensemble.draws import Draw
from .._ensemble.ensemble import Choice, Ensemble
from .._matrix.scaling import Scaling
from .._methods.record import Blend, Origin, Record
from .._tuning.conformal import Conformal
from .._tuning.grid import Grid
from . import kinds as k
from .kinds import ANY, FLAG, INDICES, SPARSE, TEXT, require

# Without screening coefficients, nothing else in a file vouches for its number of columns.
_MAX_UNSCREENED_COLUMNS = 100_000_000


def _same_length(*parts: Sized) -> None:
    require(len(set(map(len, parts))) == 1, "its arrays do not fit together")


def _check_scaling(scaling: Scaling) -> None:
    table = scaling.table
    require(table.shape[1] in (2, 5), "expected 2 or 5 figures for each column")
    require(np.isfinite(table[:, :2]).all() and (table[:, 1] >= 0).all(), "a scale is impossible")
    if scaling.cleans:
        fill, low, high = table[:, 2:].T
        valid = ~np.isinf(fill) & (low <= high) & (low < np.inf) & (high > -np.inf)
        require(valid, "a fill value or a clip point is impossible")


def _check_ensemble(e: Ensemble) -> None:
    require(np.diff(e.index) > 0, "the columns are not in increasing order")
    require(len(e) > 0 and e.coef.shape == (len(e), len(e.index)), "coef has the wrong shape")
    _same_length(e.index, e.scaling.table)
    _same_length(e.base, e.member_weights)
    require(abs(e.member_weights.sum() - 1) < 1e-6, "the weights do not sum to 1")


def _check_draw(draw: Draw) -> None:
    _same_length(draw.rows, draw.positions, draw.values)
    require(np.diff(np.sort(draw.columns)) > 0, "a column is drawn twice")
    require(draw.positions < len(draw.columns), "a position is out of range")
    require(draw.rows.max(initial=-1) < draw.dimension <= len(draw.rows), "the dimension is wrong")


def _check_record(record: Record) -> None:
    origin, choice, size = record.origin, record.choice, len(record.ensemble)
    grid, blend, conformal = record.grid, record.blend, record.conformal
    adaptive, folded = origin.method == "fit_adaptive", origin.method != "fit"
    parts = blend is not None, grid is None, record.ensemble.weights is not None
    require(set(parts) == {adaptive}, "the parts do not fit the method")
    require((origin.scored_on == "folds") == (origin.n_folds > 0) == folded, "the folds are wrong")
    require(max(choice.n_models, len(origin.draws)) <= size, "there are too few members")
    require(record.usual_range is None or record.usual_range.shape == (2, 2), "wrong range")
    require(origin.guarded_ratio is None or origin.leave_one_out_ratio is not None, "no guard")
    if grid:
        _same_length(grid.n_models, grid.threshold, grid.n_active, grid.score, grid.std_error)
        require(grid.n_models <= size, "the grid has more members than the ensemble")
        require(np.isfinite(grid.score).any(), "the grid has no score")
        require(~(np.isneginf(grid.score) & np.isinf(grid.std_error)), "a score is impossible")
    if blend:
        _same_length(blend.kind, blend.deviance_ratio, blend.rounds, blend.score, blend.weight)
        require(len(blend.member_candidate) == choice.n_models == size, "a blend has all members")
        require(blend.member_candidate < len(blend.kind), "a candidate is out of range")
        require(abs(blend.weight.sum() - 1) < 1e-6, "the candidates' weights do not sum to 1")
    if conformal:
        _same_length(conformal.residuals, conformal.folds, conformal.counts)
        sizes = [1 if choice.average == "link" else choice.n_models] * origin.n_folds
        require([len(e) for e in conformal.predictors] == sizes, "the folds' fits do not fit")
        require(conformal.folds < origin.n_folds, "a fold number is out of range")
        require(0 < conformal.counts.sum() < np.inf, "the residuals have no count")


def check_columns(record: Record, n_columns: int, n_unpenalized: int) -> None:
    """Check a record against the numbers of columns that its encoder makes."""
    origin, folds = record.origin, record.conformal.predictors if record.conformal else []
    if origin.screening_coef is None:
        require(n_columns <= _MAX_UNSCREENED_COLUMNS, "it has too many columns")
    else:
        require(len(origin.screening_coef) == n_columns, "screening_coef does not fit the columns")
    for draw in origin.draws:
        require(draw.columns < n_columns, "a drawn column is out of range")
    for ensemble in (record.ensemble, *folds):
        require(ensemble.index < n_columns, "a column is out of range")
        widths = {ensemble.base.shape[1] - 1, len(ensemble.base_scaling.table)}
        require(widths == {n_unpenalized}, "the unpenalised terms do not fit")


_FIGURE, _FIGURES, _ERROR = k.number(ANY), k.array(float, ANY), "[0, inf] or nan"
_AVERAGE, _AGGREGATE = k.word("link", "response"), k.word("mean", "median")

_SCALING = {"table": k.array(float, ANY, ndim=2)}
_ENSEMBLE = {
    "index": INDICES,
    "coef": SPARSE,
    "base": k.array(float, ndim=2),
    "scaling": k.record(Scaling, _SCALING, _check_scaling),
    "base_scaling": k.record(Scaling, _SCALING, _check_scaling),
    "weights": k.optional(k.array(float, "(0, 2)")),
}
_DRAW = {
    "columns": INDICES,
    "rows": INDICES,
    "positions": INDICES,
    "values": k.array(float),
    "dimension": k.count(),
}
_ORIGIN = {
    "method": k.word("fit", "fit_cv", "fit_adaptive"),
    "seed": k.count(0, np.inf),
    "converged": FLAG,
    "nobs": k.count(1),
    "null_deviance": _FIGURE,
    "winsorize": k.optional(k.number("[0, 0.5)")),
    "measure": TEXT,
    "scored_on": k.word("training", "validation", "folds"),
    "null_score": _FIGURE,
    "n_folds": k.count(0, 1e6),
    "optimistic": FLAG,
    "binary": FLAG,
    "components": k.mapping(k.word("screening", "projection", "member"), TEXT),
    "draws": k.list_of(k.record(Draw, _DRAW, _check_draw)),
    "screening_coef": k.optional(_FIGURES),  # 0.1.0 could overflow here and still fit
    "screening_penalty": k.optional(k.number("[0, inf]")),
    "leave_one_out_ratio": k.optional(_FIGURE),
    "guarded_ratio": k.optional(k.number("(0, 1]")),
}
_CHOICE = {
    "n_models": k.count(1),
    "threshold": k.number("[0, inf)"),
    "average": _AVERAGE,
    "aggregate": _AGGREGATE,
}
_GRID = {
    "n_models": k.array(int, "[1, inf)"),
    "threshold": k.array(float, "[0, inf)"),
    "n_active": INDICES,
    "score": _FIGURES,
    "std_error": k.array(float, _ERROR),
    "average": _AVERAGE,
    "aggregate": _AGGREGATE,
}
_BLEND = {
    "kind": k.list_of(k.word("ridge", "ensemble")),
    "deviance_ratio": k.array(float, "[0, 1]"),
    "rounds": INDICES,
    "score": _FIGURES,
    "weight": k.array(float, "[0, 1]"),
    "calibration": k.number("[0, inf)"),
    "member_candidate": INDICES,
    "n_extrapolated": k.count(),
}
_CONFORMAL = {
    "predictors": k.list_of(k.record(Ensemble, _ENSEMBLE, _check_ensemble)),
    "residuals": k.array(float, _ERROR),
    "folds": INDICES,
    "counts": k.array(float, "[0, inf)"),
}
_RECORD = {
    "origin": k.record(Origin, _ORIGIN),
    "ensemble": k.record(Ensemble, _ENSEMBLE, _check_ensemble),
    "choice": k.record(Choice, _CHOICE),
    "rule": k.optional(k.word("best", "1se")),
    "grid": k.optional(k.record(Grid, _GRID)),
    "blend": k.optional(k.record(Blend, _BLEND)),
    "deviance": _FIGURE,
    "score": _FIGURE,
    "std_error": k.number(_ERROR),
    "conformal": k.optional(k.record(Conformal, _CONFORMAL)),
    "usual_range": k.optional(k.array(float, ANY, ndim=2)),
}
RECORD = k.record(Record, _RECORD, _check_record)
