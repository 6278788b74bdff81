"""What the scikit-learn estimators share: their parameters, their input and the fit."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, get_args

import numpy as np
import pandas as pd

from .._design import bare, bare_matrix, named_matrix, row_labels
from .._design.encoding.encoder import numbered
from .._design.frames.table import Table
from .._design.frames.vectors import row_values
from .._fitted import Method, Rule
from .._responses import coding_of
from .._spar import Member, Projection, Screening
from .._support import (
    UnfittableError,
    check_choice,
    check_flag,
    is_integer,
    name_some,
    require,
    warn,
)
from ..families import AnyFamily
from .model import SPARGLM
from .options import COMPONENTS

try:
    from sklearn import get_config
    from sklearn.base import BaseEstimator, is_classifier
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data
except ImportError:
    require("sklearn", "sklearn")
    raise

# Parameters that go to the fitting method, and only if they are not None.
_OPTIONS = ("n_models", "threshold", "measure", "cv", "rule", "size", *COMPONENTS)


class _WriteOnly:
    """The parameter `transform`: scikit-learn takes anything that has one for a transformer."""

    def __get__(self, estimator: Any, owner: Any = None) -> None:
        if estimator is not None:  # The class gives the parameter's default.
            raise AttributeError('This is not a transformer. Read get_params()["transform"].')

    def __set__(self, estimator: Any, value: Any) -> None:
        estimator._transform = value


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):
    """What the two estimators share: all but the response."""

    method: Method = "fit_adaptive"
    family: AnyFamily | None = None
    n_models: int | Sequence[int] | None = None
    threshold: float | Sequence[float] | None = None
    measure: str | Callable[..., float] | None = None
    cv: Any = None
    rule: Rule | None = None
    size: int | str | None = None
    screening: Screening | None = None
    projection: Projection | None = None
    member: Member | None = None
    unpenalized: Any = None
    missing: Any = "raise"
    winsorize: float | None = None
    transform: Any = _WriteOnly()
    blocks: Any = None
    annotations: Any = None
    nonlinear: bool = False
    random_state: Any = None
    n_jobs: int | None = None

    # A search routes metadata before it sets the method, so every method must request groups.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle is how an estimator is handed on, so it gets results without the data."""
        state = dict(super().__getstate__())
        if "results_" in state:
            state["results_"] = copy.copy(self.results_)
            state["results_"].remove_data(training_rows=True)
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> Estimator:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__ = copy.deepcopy(self.__dict__, memo)
        return twin

    @property
    def coef_(self) -> np.ndarray:
        """The coefficients on the link scale, in the units of X or of its normal scores."""
        return self._linear_part("coef_")[1]

    @property
    def intercept_(self) -> Any:
        """The intercept on the link scale."""
        return self._linear_part("intercept_")[0]

    def _linear_part(self, name: str) -> tuple[Any, np.ndarray]:
        check_is_fitted(self, "results_")
        if self._linear is None:
            raise AttributeError(
                f"A fit with nonlinear=True has no {name}. Use results_.effects()."
            )
        return self._linear

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters.

        Parameters
        ----------
        deep : bool, default True
            Include the options of the components that are set, such as ``member__penalty``.

        Returns
        -------
        dict
        """
        names = self._get_param_names()
        params = {k: self._transform if k == "transform" else getattr(self, k) for k in names}
        for name in names if deep else ():
            value, nested = params[name], _options_of(params[name]) if name in COMPONENTS else {}
            if hasattr(value, "get_params") and not isinstance(value, type):
                nested |= value.get_params()
            params |= {f"{name}__{k}": v for k, v in nested.items()}
        return params

    def set_params(self, **params: Any) -> Any:
        """Set parameters.

        Parameters
        ----------
        **params
            A name such as ``screening__deviance_ratio`` replaces the component with a changed
            copy. A component that is None starts from its default.

        Returns
        -------
        estimator
            This estimator.
        """
        for name, default in COMPONENTS.items():
            keys = [key for key in params if key.startswith(f"{name}__")]
            component = params.get(name, getattr(self, name))
            if not keys or hasattr(component, "set_params"):
                continue
            component = default() if component is None else component
            changes = {key.partition("__")[2]: params.pop(key) for key in keys}
            if unknown := set(changes) - set(known := _options_of(component)):
                raise ValueError(
                    f"Invalid parameter {min(unknown)!r} for {name}={component!r}. Valid "
                    f"parameters are: {list(known)}."
                )
            params[name] = replace(component, **changes)
        return super().set_params(**params)

    def _validated(self, X: Any, *y: Any, weightless: bool = False, **options: Any) -> Any:
        """X under its column labels, if any, and in its own numeric dtype; and y if given."""
        check_choice("missing", self.missing, ["raise", "mean"])
        # SPARGLM checks the values itself, and passes over the rows of weight 0.
        finite = not weightless and ("allow-nan" if self.missing == "mean" else True)
        options |= {"accept_sparse": ["csc", "csr"], "ensure_all_finite": finite}
        X, labels = bare_matrix(X)
        try:
            if labels is None or isinstance(X, pd.DataFrame):
                checked = validate_data(self, X, *y, reset=bool(y), **options)
            else:
                checked = (check_X_y if y else check_array)(X, *y, estimator=self, **options)
                header = pd.DataFrame(np.empty((0, len(labels))), columns=labels.astype(object))
                validate_data(self, header, *y, reset=bool(y), skip_check_array=True)
        except ValueError as error:
            if str(error).startswith("Input X contains NaN"):  # It advises another estimator.
                error.args = ('Input X contains NaN. Set missing="mean", or impute it first.',)
            raise
        if labels is not None and labels.equals(pd.RangeIndex(len(labels))):
            labels = None  # pandas' default labels are only positions
        if y:
            self._unpenalized = _positions(self.unpenalized, labels, self.n_features_in_)
        if len(self._unpenalized):  # SPARGLM finds those by name, so all columns need one.
            if y:
                self._names = (
                    numbered("x", range(self.n_features_in_)) if labels is None else labels.map(str)
                )
            labels = self._names if labels is None else labels.map(str)
        if not y:
            return named_matrix(checked, labels)
        return named_matrix(checked[0], labels), checked[1]

    def _training(self, X: Any, y: Any, weights: Any, groups: Any, **options: Any) -> list[Any]:
        """The checked arguments of `fit`. Weights remain None if there are none."""
        y, weights = _complete(y, weights)
        weightless = weights is not None and not weights.all()
        X, y = self._validated(X, y, weightless=weightless, ensure_min_samples=2, **options)
        return [X, y, weights, None if groups is None else np.asarray(bare(groups, "groups"))]

    def _score(self, metric: Callable[..., Any], X: Any, y: Any, weights: Any) -> float:
        """A measure of the predictions, from a response and weights as `fit` takes them."""
        y, weights = _complete(y, weights)
        return float(metric(y, self.predict(X), sample_weight=weights))

    def _options(self, groups: Any, survival: bool) -> dict[str, Any]:
        """The options that were set; an error for one that the method does not take."""
        check_choice("method", self.method, get_args(Method))
        # A search has folds of its own. Only survival curves need them here too.
        quick = self.method == "fit" and self.cv is None and not survival
        if quick and groups is not None:
            if not get_config()["enable_metadata_routing"]:  # or they are for the outer folds
                raise ValueError(
                    "method='fit' without cv has no folds, so it takes no groups. Leave them out, "
                    "or give cv."
                )
            groups = None
        given = {name: getattr(self, name) for name in _OPTIONS} | {"groups": groups}
        check_flag("nonlinear", self.nonlinear)
        given["nonlinear"] = self.nonlinear or None
        options = {name: value for name, value in given.items() if value is not None}
        for name in options:
            takers = [method for method in get_args(Method) if _takes(method, name)]
            if self.method not in takers:
                default = ", the default," if self.method == "fit_adaptive" else ""
                raise ValueError(
                    f"method={self.method!r}{default} takes no {name}. Leave it out, or pass "
                    f"method={' or '.join(map(repr, takers))}."
                )
        if self.method == "fit_panel":  # or `coef_` might not be in the units of X
            options["transform"] = None
        return options | ({"cv": None} if quick else {})

    def _fit(
        self, X: Any, y: Any, family: Any, sample_weight: Any, groups: Any, **more: Any
    ) -> None:
        """Set `results_`, the intercept and the coefficients. The model gets `more` arguments."""
        options = self._options(groups, coding_of(family).timed)
        rng = self.random_state
        if not (is_integer(rng) or isinstance(rng, np.random.Generator)):
            rng = int(check_random_state(rng).randint(2**31 - 1))
        model = SPARGLM.from_arrays(
            y,
            X,
            family,
            unpenalized=self._names[self._unpenalized].tolist() if len(self._unpenalized) else None,
            freq_weights=sample_weight,
            missing=self.missing,
            winsorize=self.winsorize,
            transform=self._transform,
            blocks=self._blocks(),
            annotations=self._annotations(),
            **more,
        )
        self.results_ = self._results(model, options, rng=rng, n_jobs=self.n_jobs, progress=False)
        self._linear: Any = None
        if not self.nonlinear:
            params = self.results_.params.to_numpy(copy=True).T
            if params.ndim == 1 and is_classifier(self):
                params = params[np.newaxis]
            first = params.shape[-1] - self.n_features_in_  # 0 for Cox, which has no intercept
            intercept = params[..., :first].sum(axis=-1)
            # In params, the unpenalised columns come before the others.
            penalized = np.delete(np.arange(self.n_features_in_), self._unpenalized)
            coef = params[..., first + np.argsort(np.r_[self._unpenalized, penalized])]
            self._linear = intercept if intercept.ndim else float(intercept), coef

    def _results(self, model: SPARGLM, options: dict[str, Any], **work: Any) -> Any:
        """Fit the model. The default method gives way to `fit` on data that allow no folds."""
        try:
            return getattr(model, self.method)(**options, **work)
        except UnfittableError as error:
            is_default = self.method == "fit_adaptive" and options.keys() <= {"groups"}
            if not (is_default and str(error).startswith("Cross-validation is not possible")):
                raise
        warn(
            "These data allow no folds, which fit_adaptive needs: there are too few rows, or too "
            "few of a class or with an event. The estimator has used method='fit' instead."
        )
        return model.fit(cv=None, **work)

    def _blocks(self) -> Any:
        """The parameter `blocks`, whose list of labels has one for the unpenalised columns too."""
        blocks = self.blocks
        by_name = isinstance(blocks, pd.Series) and not isinstance(blocks.index, pd.RangeIndex)
        if by_name or isinstance(blocks, Mapping) or np.shape(blocks) != (self.n_features_in_,):
            return blocks
        return np.delete(np.array(blocks, object), self._unpenalized)

    def _annotations(self) -> Any:
        """The parameter `annotations`. Rows without names stand for all columns of X."""
        given = self.annotations
        if not isinstance(given, np.ndarray | pd.Series | pd.DataFrame) or not len(
            self._unpenalized
        ):
            return given
        table = pd.DataFrame(given)
        by_place = isinstance(table.index, pd.RangeIndex) and len(table) == self.n_features_in_
        return table.set_axis(self._names) if by_place else given

    def _predict(self, X: Any, which: str) -> np.ndarray:
        check_is_fitted(self, "results_")
        X = self._validated(X)
        return np.array(self.results_.predict(X, which=which))


def _takes(method: str, option: str) -> bool:
    return option in inspect.signature(getattr(SPARGLM, method)).parameters


def _options_of(component: Any) -> dict[str, Any]:
    if not is_dataclass(component) or isinstance(component, type):
        return {}
    return {each.name: getattr(component, each.name) for each in fields(component) if each.init}


def _positions(given: Any, labels: pd.Index | None, n_columns: int) -> np.ndarray:
    """The sorted positions of the columns that the parameter `unpenalized` selects."""
    if not np.size(given := [] if given is None else given):
        return np.empty(0, dtype=int)
    places = pd.Series(np.arange(n_columns), labels)
    try:
        items = pd.Series(given if pd.api.types.is_list_like(given) else [given])
        if items.dtype == bool and _is_reordered(row_labels(given), labels):
            items = items.loc[labels]
        by_name = pd.api.types.infer_dtype(items.tolist()) == "string"
        found = places.loc[items].to_numpy() if by_name else places.to_numpy()[items.to_numpy()]
    except (LookupError, ValueError) as error:
        raise ValueError(
            f"unpenalized must be names, positions or a boolean mask of the {n_columns} columns of "
            f'X: {error}. Names need a frame; in a Pipeline, use set_output(transform="pandas").'
        ) from error
    if len(np.unique(found)) < len(found):
        raise ValueError("unpenalized repeats a column. Give each once; a mask must be boolean.")
    if len(found) == n_columns:
        raise ValueError(f"unpenalized takes all columns (n_features={n_columns}). Leave one out.")
    return np.sort(found)


def _complete(y: Any, weights: Any) -> tuple[Any, np.ndarray | None]:
    """The response without missing values, and a weight for each of its rows if there are any."""
    y = bare(y, "y")
    # numpy would turn a NaN in a list of labels into the label "nan".
    values = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    if not values.ndim:
        return y, None  # scikit-learn says what is wrong with it.
    holes = pd.isna(values).any(axis=tuple(range(1, values.ndim)))
    weights = None if weights is None else _checked_weights(weights, len(values))
    if len(rows := np.flatnonzero(holes if weights is None else holes & (weights > 0))):
        raise ValueError(
            f"Input y contains NaN or missing values, in the rows at positions {name_some(rows)}. "
            "Drop those rows, or give them a sample_weight of 0."
        )
    if holes.any():  # scikit-learn refuses them even in rows of weight 0.
        filled = values[np.where(holes, holes.argmin(), np.arange(len(values)))]
        y = pd.DataFrame(filled).infer_objects().to_numpy().reshape(values.shape)
    return y, weights


def _checked_weights(given: Any, n_rows: int) -> np.ndarray:
    given = np.full(n_rows, given) if np.isscalar(given) else given
    if np.isnan(weights := row_values(given, "sample_weight", Table.of_rows(n_rows))).any():
        raise ValueError("sample_weight must be finite and not negative, but it holds NaN.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give some rows a positive weight.")
    return weights


def warn_if_reordered(X: Any, **vectors: Any) -> None:
    """Warn of any vector whose row labels are those of X in another order."""
    for name, vector in vectors.items():
        if _is_reordered(row_labels(vector), row_labels(X)):
            warn(
                f"{name} has the row labels of X in another order, but scikit-learn matches "
                f"rows by position. To match them by label, pass {name}.loc[X.index]."
            )


def _is_reordered(labels: pd.Index | None, index: pd.Index | None) -> bool:
    if labels is None or index is None or labels.equals(index):
        return False
    return len(labels) == len(index) and set(labels) == set(index)
