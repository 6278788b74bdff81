"""Classes in an order, under the cumulative link model (McCullagh 1980).

A row is in class k or below with probability F(cₖ − η). The loss is that of η alone: at each η,
the cutpoints c are the most likely ones. So it ignores a constant in η, and as for Cox the solver
keeps η centred and the results take the intercept out again. The solver's mean is η itself.

The fitted η part the training rows too well, so their cutpoints lie too far apart for new rows.
Predictions use those at which the out-of-fold η give each class its share of the training rows.
Without folds, the fitted η stand in for those, narrowed to the spread of new rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import brentq
from statsmodels.genmod.families import Gaussian, links

from .. import families
from .._design import Encoder
from .._design.encoding.response import Response
from .._design.frames.columns import factorize
from .._display.canvas import Figure
from .._fitted import Assessment
from .._losses import GLM, Distribution, GLMLoss, Hessian, Loss
from .._scores import Performance
from .._support import (
    Floats,
    Fold,
    Indices,
    NotAvailableError,
    RowInputs,
    UnfittableError,
    cached_property,
    name_some,
    quiet,
    quote,
)
from .kind import ResponseKind
from .many_classes import Classes, ManyClasses, Multinomial, has_order
from .presenter import TERMS_ADVICE, Measures, Picture, Presenter

_MOST_CLASSES, _MOST_STEPS = 100, 100
_GIVE_ORDER = (
    "Give it one with pd.Categorical(values, categories=[lowest, ..., highest], ordered=True), or "
    "use Multinomial()."
)


class OrderedLabels(Classes):
    """An ordered Categorical or whole numbers become an indicator for each class."""

    name, needs_order = "ordered classes", True

    def learn(self, name: str, columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, Any]:
        values, levels = columns[0], factorize(columns[0], name)[1]
        if len(columns) > 1:
            fault = f"has {len(columns)} columns, but Ordered takes one."
        elif not has_order(values):
            fault = f"holds labels without an order ({name_some(levels)}). {_GIVE_ORDER}"
        elif len(levels) == 1:
            fault = f"has only one class, {quote(levels[0])}, so there is nothing to predict."
        elif len(levels) > _MOST_CLASSES or not (
            isinstance(values, pd.Categorical) or all(float(v).is_integer() for v in levels)
        ):
            fault = (
                f"looks continuous ({len(levels)} values), but Ordered needs whole numbers or an "
                f"ordered Categorical, with at most {_MOST_CLASSES} classes. Use the default "
                "Gaussian family."
            )
        else:
            return {"classes": tuple(levels), "ordered": True}
        raise UnfittableError(f"The response {quote(name)} {fault}")

    def outputs(self, response: Response) -> None:
        return None

    def takes(self, response: Response, coded: np.ndarray) -> bool:
        if response.coding.indicators and not response.ordered:
            raise UnfittableError(
                f"The response {quote(response.name)} has no order. {_GIVE_ORDER}"
            )
        return response.coding.indicators


class _Law(NamedTuple):
    """The logarithms of F, of 1 − F and of the density, the slope of the last, and F⁻¹."""

    below: Callable[[Floats], Floats]
    above: Callable[[Floats], Floats]
    density: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]

    def between(self, lower: Floats, upper: Floats) -> Floats:
        """log(F(upper) − F(lower)), from the nearer tail, where nothing cancels."""
        high = lower > 0
        outer = np.where(high, self.above(lower), self.below(upper))
        inner = np.where(high, self.above(upper), self.below(lower))
        return outer + np.log(-np.expm1(inner - outer))


_LAWS = {
    links.Logit: _Law(
        special.log_expit,
        lambda x: special.log_expit(-x),
        lambda x: 2 * special.log_expit(x) - x,
        lambda x: -np.tanh(x / 2),
        special.logit,
    ),
    links.Probit: _Law(
        special.log_ndtr,
        lambda x: special.log_ndtr(-x),
        lambda x: -(x**2 + np.log(2 * np.pi)) / 2,
        np.negative,
        special.ndtri,
    ),
    links.CLogLog: _Law(
        lambda x: np.where(x < -40, x, np.log(-np.expm1(-np.exp(x)))),
        lambda x: -np.exp(x),
        lambda x: x - np.exp(x),
        lambda x: -np.expm1(x),
        lambda share: np.log(-np.log1p(-share)),
    ),
}


@dataclass(frozen=True, eq=False)
class Ordered(Distribution):
    """After a fit, it has the cutpoints of the model and of its null model, for the solver's η."""

    family: families.Ordered
    cutpoints: Floats | None = None
    null_cutpoints: Floats | None = None

    has_level, bounded, needs_spread = False, True, True
    default_ratio, ratios = 0.6, (0.2, 0.4, 0.7, 0.95)

    @property
    def name(self) -> str:
        return f"Ordered ({type(self.family.link).__name__})"

    @property
    def law(self) -> _Law:
        """That of the link."""
        return _LAWS[type(self.family.link)]

    @property
    def learned(self) -> dict[str, Floats]:
        return {k: v for k, v in vars(self).items() if k != "family" and v is not None}

    def recalibrated(
        self, loss: Loss, mu: Floats, null: Floats | None, slope: Floats
    ) -> Distribution:
        return loss.fitted(mu, None, null)

    def for_another_fit(self) -> "Ordered":
        return replace(self, cutpoints=None)

    def loss(self, endog: Floats, inputs: RowInputs) -> "OrderedLoss":
        y = 1.0 * endog.argmax(axis=1)[None]
        return OrderedLoss(self, y, inputs.weights, inputs.offset, inputs, endog.shape[1])

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mu: Floats) -> Floats:
        return mu

    def probabilities(self, eta: Floats, cutpoints: Floats) -> Floats:
        """… × classes × rows, from … × 1 × rows and each fit's cutpoints. None of them is 0."""
        ends = _with_ends(cutpoints)[..., None] - eta
        with quiet():
            logs = self.law.between(ends[..., :-1, :], ends[..., 1:, :])
        return np.where(np.isnan(eta), np.nan, np.exp(np.fmax(logs, -700)))

    def matching(self, eta: Floats, weights: Floats, shares: Floats) -> Floats:
        """The cutpoints below which rows with these η fall with these cumulative `shares`."""
        law, (distinct, places) = self.law, np.unique(shares.ravel(), return_inverse=True)

        def excess(cutpoint: float, share: float) -> float:
            return float((np.exp(law.below(cutpoint - eta)) - share) @ weights)

        ends = law.quantile(distinct)[:, None] + [eta.min() - 1, eta.max() + 1]
        found = [brentq(excess, *own, (share,)) for own, share in zip(ends, distinct, strict=True)]
        return np.array(found)[places].reshape(shares.shape)


def _with_ends(cutpoints: Floats) -> Floats:
    end = np.full((*cutpoints.shape[:-1], 1), np.inf)
    return np.concatenate([-end, cutpoints, end], axis=-1)


class _Rows(NamedTuple):
    """Each row's log likelihood, with its weighted derivatives in the two cutpoints around it.

    `upper` and `lower` are the first derivatives, and the others minus the second ones.
    """

    logs: Floats
    upper: Floats
    lower: Floats
    upper_twice: Floats
    lower_twice: Floats
    mixed: Floats


@dataclass(frozen=True)
class OrderedLoss(Loss):
    """`y` numbers the classes from 0. See `Loss` for the methods."""

    distribution: Ordered
    n_classes: int

    @cached_property
    def indicators(self) -> Floats:
        """Classes × rows."""
        return 1.0 * (self.y == np.arange(self.n_classes)[:, None])

    @cached_property
    def _present(self) -> Any:
        """The classes that these rows have. The others get no cutpoint."""
        return self.indicators @ self.weights > 0

    @cached_property
    def _codes(self) -> Any:
        """Each row's place among the classes that are present."""
        return np.maximum(self._present.cumsum() - 1, 0)[self.y[0].astype(int)]

    @cached_property
    def _sides(self) -> Floats:
        """Two matrices of rows × cutpoints, which mark the cutpoint above a row, and that below."""
        own = np.eye(self._present.sum())[self._codes]
        return np.array([own[:, :-1], own[:, 1:]])

    def shares(self) -> Floats:
        """The share below each cutpoint. A class that these rows lack gets half a row."""
        sizes = np.where(self._present, self.indicators @ self.weights, 0.5 / len(self.weights))
        return sizes.cumsum()[:-1] / sizes.sum()

    def _rows(self, eta: Floats, cutpoints: Floats) -> _Rows:
        law, ends, weights = self.distribution.law, _with_ends(cutpoints), self.weights
        limits = np.array([ends[..., self._codes + 1], ends[..., self._codes]]) - eta
        logs, finite = law.between(limits[1], limits[0]), np.isfinite(limits)
        a, b = ratios = np.where(finite, np.exp(law.density(limits) - logs), 0)
        bent_a, bent_b = np.where(ratios > 0, ratios * law.slope(limits), 0)
        derivatives = a, -b, a * a - bent_a, b * b + bent_b, -a * b
        return _Rows(logs, *(weights * own for own in derivatives))

    def _cutpoint_hessian(self, rows: _Rows) -> Floats:
        above, below = self._sides
        size = above.shape[1]
        diagonal = rows.upper_twice @ above + rows.lower_twice @ below + 1e-14
        beside = (rows.mixed @ below)[..., None] * np.eye(size, k=1)
        return diagonal[..., None] * np.eye(size) + beside + beside.swapaxes(-1, -2)

    def _start(self, eta: Floats) -> Floats:
        """Cutpoints that are right if η is constant, and nearly so if it parts the classes."""
        shares = self.weights @ self._sides[0].cumsum(axis=1) / self.weights.sum()
        order = np.argsort(eta)
        reached = self.weights[order].cumsum(axis=-1) / self.weights.sum()
        at = (reached[..., None, :] < shares[:, None] - 1e-12).sum(axis=-1)
        values = np.take_along_axis(eta, order, -1)
        pair = (
            np.take_along_axis(values, np.minimum(at + k, eta.shape[-1] - 1), -1) for k in (0, 1)
        )
        return sum(pair) / 2 + self.distribution.law.quantile(shares)

    def _maximise(self, eta: Floats) -> tuple[Floats, _Rows]:
        """Newton's method for the cutpoints of all fits at once. A step that fails is halved."""
        (above, below), cutpoints = self._sides, self._start(eta)
        rows, most = self._rows(eta, cutpoints), np.ptp(eta, axis=-1, keepdims=True) + 1
        for _ in range(_MOST_STEPS):
            gradient = (rows.upper @ above + rows.lower @ below)[..., None]
            step = np.linalg.solve(self._cutpoint_hessian(rows), gradient)
            if not ((gradient * step).sum(axis=-2) > 1e-18).any():
                break
            step = step[..., 0] / np.maximum(np.abs(step).max(axis=-2) / most, 1)
            least = rows.logs @ self.weights * (1 + 1e-12) - 1e-15
            for _ in range(_MOST_STEPS):
                rows = self._rows(eta, cutpoints + step)
                if not (failed := np.isfinite(least) & ~(rows.logs @ self.weights >= least)).any():
                    break
                step = np.where(failed[..., None], step / 2, step)
            cutpoints = cutpoints + step
        return cutpoints, rows

    @cached_property
    def _latest(self) -> dict[Any, tuple[Floats, _Rows]]:
        return {}

    def _profile(self, mu: Floats) -> tuple[Floats, _Rows]:
        """The most likely cutpoints of each fit. The solver asks three times at each point."""
        if (found := self._latest.get(key := (mu.shape, mu.tobytes()))) is None:
            with quiet():
                found = self._maximise(mu[..., 0, :])
            self._latest.clear()
            self._latest[key] = found
        return found

    def cutpoints(self, mu: Floats) -> Floats:
        """All K − 1 of the most likely ones. A class that these rows lack has no width."""
        return _with_ends(self._profile(mu)[0])[..., self._present.cumsum()[:-1]]

    def probabilities(self, mu: Floats) -> Floats:
        """Those under the most likely cutpoints."""
        return self.distribution.probabilities(mu, self.cutpoints(mu))

    def deviance(self, mu: Floats) -> Floats:
        return self.row_deviances(mu) @ self.weights

    def row_deviances(self, mu: Floats) -> Floats:
        logs = self._profile(mu)[1].logs
        return np.where(np.isnan(logs), np.inf, 2 * np.abs(logs))

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        rows = self._profile(mu)[1]
        curvature = rows.upper_twice + rows.lower_twice + 2 * rows.mixed
        return -(rows.upper + rows.lower)[..., None, :], np.maximum(curvature, 1e-10 * self.weights)

    def information(self, eta: Floats, mu: Floats) -> Floats:
        return self.weights * self.derivatives(eta, mu)[1].sum()

    def hessian(self, eta: Floats, mu: Floats) -> Hessian:
        """The diagonal, less what the cutpoints take up, plus a term that keeps η centred."""
        rows, (above, below) = self._profile(mu)[1], self._sides
        cross = (rows.upper_twice + rows.mixed)[..., None] * above
        cross += (rows.lower_twice + rows.mixed)[..., None] * below
        moved = np.linalg.solve(self._cutpoint_hessian(rows), cross.swapaxes(-1, -2))
        diagonal = self.derivatives(eta, mu)[1][..., None, :]
        centring = diagonal.sum(axis=-1, keepdims=True) * self.weights
        return lambda change: (
            diagonal * change
            - change @ cross @ moved
            + (change @ self.weights)[..., None] * centring
        )

    def intercept(self) -> tuple[Floats, bool]:
        return np.reshape(-self.offset @ self.weights, (1, 1)), True

    def member_penalty(self, widths: Floats) -> Floats | float:
        # With less, wide members overfit, and the probabilities of new rows are too extreme.
        return np.maximum(1, 50 * widths / len(self.weights))

    def check_values(self, name: str) -> None:
        """The design has checked the labels."""

    def fault(self) -> str | None:
        return None if np.ptp(self.y) else "has only one class"

    @property
    def fold_key(self) -> Floats:
        return self.y[0]

    @property
    def categorical(self) -> bool:
        return True

    @property
    def endog(self) -> Floats:
        return self.y[0].astype(int)

    def expected(self) -> Floats:
        return 20 * self.y

    def imitating(self, eta: Floats) -> Loss:
        return GLMLoss(GLM(Gaussian()), eta, self.weights, self.offset, self.inputs)

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """P(a lower class) − P(a higher one) (Li and Shepherd 2012), scaled, or for its sign."""
        known = np.flatnonzero((self.weights > 0) & ~np.isnan(mu[0]))
        cutpoints = self.take(known).cutpoints(mu[:, known])
        chances = self.distribution.probabilities(mu, cutpoints)
        raw = (np.sign(self.y - np.arange(self.n_classes)[:, None]) * chances).sum(axis=0)[None]
        if kind == "deviance":
            return np.sign(raw) * np.sqrt(-2 * np.log((self.indicators * chances).sum(axis=0)))
        variance = np.maximum(1 - (chances**3).sum(axis=0), np.finfo(float).eps) / 3
        return raw / np.sqrt(variance) if kind == "pearson" else raw

    def fitted(self, mu: Floats, out_of_fold: Floats | None, null: Floats | None) -> Distribution:
        unseen = np.nan * mu[0] if out_of_fold is None else out_of_fold[0]
        known = ~np.isnan(unseen)
        if known.any() and (null is None or np.ptp(mu - null) > 1e-6):
            # New rows are spread as the held-out ones are, but no wider than the training rows.
            samples = (unseen[known], self.weights[known]), (mu[0], self.weights)
            eta, weights = min(samples, key=lambda own: np.cov(own[0], aweights=own[1], ddof=0))
            eta = eta - np.average(eta, weights=weights) + mu[0] @ self.weights
            cutpoints = self.distribution.matching(eta, weights, self.shares())
        else:
            cutpoints = self._finite_cutpoints(mu)
        of_null = None if null is None else self._finite_cutpoints(null)
        return Ordered(self.distribution.family, cutpoints, of_null)

    def scoring(self, folds: Sequence[Fold]) -> "OrderedLoss":
        own = cast(OrderedLoss, self.held_out(folds))
        if not len(folds[0][0]):
            return own
        shares = np.array([self.take(train).shares() for train, _ in folds])
        sizes = [len(test) for _, test in folds]
        return _Scored(
            **{k.name: getattr(own, k.name) for k in fields(own)}, trained=shares, sizes=sizes
        )

    def baseline_means(self, rows: Indices, mu: Floats) -> Floats:
        cutpoints = self.take(rows)._finite_cutpoints(mu[:, rows])
        return self.distribution.probabilities(mu, cutpoints)

    def _finite_cutpoints(self, mu: Floats) -> Floats:
        if self._present.all():
            return self.cutpoints(mu)
        return self.distribution.matching(mu[0], self.weights, self.shares())


@dataclass(frozen=True)
class _Scored(OrderedLoss):
    """The test rows of folds of these `sizes`, whose training rows have these cumulative shares.

    Each fold's cutpoints follow from its training rows' classes, and from no test row's. Every fit
    is centred on its training rows, so the held-out η need only give the spread.
    """

    trained: Floats
    sizes: Sequence[int]

    def probabilities(self, mu: Floats) -> Floats:
        if mu.ndim > 2:
            return np.array([self.probabilities(own) for own in mu])
        found = self.distribution.matching(mu[0] - mu @ self.weights, self.weights, self.trained)
        by_fold = np.split(mu, np.cumsum(self.sizes)[:-1], axis=1)
        return np.hstack(list(map(self.distribution.probabilities, by_fold, found)))

    def row_deviances(self, mu: Floats) -> Floats:
        return -2 * np.log((self.indicators * self.probabilities(mu)).sum(axis=-2))


class OrderedClasses(Presenter):
    """One linear predictor. Its probabilities are labelled, scored and drawn as any classes'."""

    distribution: Ordered

    has_intercept, level = False, "set of cutpoints"
    no_intercept = "An ordered response has no intercept. Use cutpoints."
    coefficient_note = "A positive coefficient means a higher class. See also cutpoints."
    no_intervals, pictures = ManyClasses.no_intervals, ManyClasses.pictures
    convergence_advice = TERMS_ADVICE

    def __init__(self, encoder: Encoder, distribution: Distribution) -> None:
        super().__init__(encoder, distribution)
        unordered = replace(encoder, response=replace(encoder.response, coding=Classes()))
        self._linear = Presenter(encoder, distribution)
        self._classes = ManyClasses(unordered, Multinomial(families.Multinomial()))

    def labelled(self, values: Floats, index: pd.Index | None) -> Any:
        return (self._classes if len(values) > 1 else self._linear).labelled(values, index)

    def side_by_side(self, values: Floats, index: pd.Index | None, columns: pd.Index) -> Any:
        presenter = self._classes if values.shape[1] > 1 else self._linear
        return presenter.side_by_side(values, index, columns)

    def classes(self, wanted: str) -> pd.Index:
        return self._classes.outputs

    def cutpoints(self, shift: float) -> pd.Series:
        labels = self._classes.outputs
        names = [f"{low}/{high}" for low, high in pairwise(labels)]
        return pd.Series(self._cutpoints - shift, names, name="cutpoints")

    @property
    def _cutpoints(self) -> Floats:
        if self.distribution.cutpoints is None:
            raise NotAvailableError(
                "The cutpoints are not known for a choice that was made without the training "
                "data. Select before saving or remove_data(), or recalibrate()."
            )
        return self.distribution.cutpoints

    def endog(self, coded: Floats) -> Floats:
        return self._classes.endog(coded)

    def means(self, eta: Floats, mu: Floats, shift: Any) -> Floats:
        return self.distribution.probabilities(mu, self._cutpoints)

    def exported(self, shift: float) -> dict[str, Any]:
        return {"cutpoints": self._cutpoints - shift}

    def ratio_name(self) -> str | None:
        return "odds ratio" if type(self.distribution.family.link) is links.Logit else None

    def check_average(self, average: Any) -> None:
        super().check_average(average)
        if average == "response":
            raise ValueError(
                'average="response" has no meaning for an ordered response, whose members share '
                'their cutpoints. Use average="link".'
            )

    def check_recalibration(self, loss: Any, strata: Sequence[Any], slope: bool) -> None:
        self._classes.check_recalibration(self.for_comparison(loss)[1], strata, slope)

    def warn_if_invalid(self, eta: Floats, mu: Floats) -> None:
        """Every linear predictor gives probabilities."""

    def separation(self, mu: Floats, converged: bool) -> str | None:
        apart = np.diff(np.sort(mu[0])).max() > 10
        return None if converged and not apart else "order some rows perfectly"

    def tuning_measures(self, loss: Loss) -> Measures:
        def through(measure: Any) -> Callable[[Any, Floats], Floats]:
            return lambda own, mu: measure(self.for_comparison(own)[1], own.probabilities(mu))

        return {name: through(own) for name, own in self._classes.tuning_measures(loss).items()}

    def score_by(self, function: Callable[..., Any], loss: Any, mu: Floats) -> Any:
        return self._classes.score_by(
            function, self.for_comparison(loss)[1], loss.probabilities(mu)
        )

    def for_comparison(self, loss: Any) -> tuple[Presenter, Loss]:
        inputs = replace(loss.inputs, offset=np.zeros(len(loss.weights)))
        unordered = self._classes.distribution.loss(loss.indicators.T, inputs)
        return self._classes, replace(unordered, weights=loss.weights)

    def compared_means(
        self, loss: Any, folds: Sequence[Fold], means: Sequence[Floats]
    ) -> Sequence[Floats]:
        if len(means[0]) > 1:  # a baseline's probabilities
            return means
        scored = loss.scoring(folds)
        return np.split(
            scored.probabilities(np.hstack(means)), np.cumsum(scored.sizes)[:-1], axis=1
        )

    def _as_classes(self, assessment: Assessment) -> Assessment:
        scorer, link = assessment.scorer, self._classes.distribution.link

        def probabilities(etas: Sequence[Floats], null: bool) -> Sequence[Floats]:
            if scorer.n_folds:
                return self.compared_means(scorer.loss, scorer.folds, etas)
            fitted = cast(Ordered, assessment.distributions()[0])
            known = fitted.null_cutpoints if null else type(self)(self.encoder, fitted)._cutpoints
            return [fitted.probabilities(etas[0], cast(Floats, known))]

        means, nulls = probabilities(assessment.etas, False), assessment.null_etas
        return replace(
            assessment,
            scorer=replace(scorer, loss=self.for_comparison(scorer.loss)[1]),
            etas=list(map(link, means)),
            means=means,
            null_etas=list(map(link, probabilities(nulls, True))),
        )

    def assess(self, assessment: Assessment, times: Any = None, rows: Any = None) -> Performance:
        return self._classes.assess(self._as_classes(assessment), rows=rows)

    def default_pictures(self, one: bool) -> tuple[str, ...]:
        return self._classes.default_pictures(one)

    def draw_predictions(self, assessment: Assessment, asked: Picture) -> Figure:
        return self._classes.draw_predictions(self._as_classes(assessment), asked)

    def effect_axes(self, which: str, output: Any) -> tuple[list[int], list[str], list[Any] | None]:
        return (self._classes if which == "mean" else self._linear).effect_axes(which, output)

    def residuals_to_draw(self, loss: Loss, kind: str, mu: Floats) -> tuple[str, Floats, str]:
        return kind.capitalize(), loss.residuals(kind, mu), "linear"


def _saved_shapes(encoder: Encoder) -> dict[str, tuple[int, ...]]:
    return dict.fromkeys(
        ["cutpoints", "null_cutpoints"], (len(encoder.response.classes or ()) - 1,)
    )


def _check_saved(name: str, values: Floats, encoder: Encoder) -> None:
    if (np.diff(values) < 0).any():
        raise ValueError(f"{name} is out of order")


ORDERED = ResponseKind(
    "Ordered",
    families.Ordered,
    OrderedLabels(),
    Ordered,
    OrderedClasses,
    _saved_shapes,
    _check_saved,
)
