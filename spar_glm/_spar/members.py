"""Members: small GLMs on projected columns, mapped back to the columns themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._fitted import Draw, Ensemble
from .._folds import Subset
from .._matrix import Columns
from .._ridge import DesignRidge
from .._solver import LEAST_ITERATED, TIGHT_TOLERANCE, TOLERANCE, Preconditioner, Primal, solve
from .._support import Floats, Indices, cached_property, check_number, for_users, spread, track
from .protocols import Member, TrainingData, checked_coefficients

# Members are solved together until their designs hold this many values.
BATCH_VALUES = 2**21


@dataclass(frozen=True)
class RidgeMember:
    """A GLM with a small ridge penalty on the projected columns. The default member.

    Parameters
    ----------
    penalty : float, optional
        The λ of ``deviance / (2n) + λ‖γ‖² / 2`` on the standardised projected columns; 0 gives
        the plain GLM. The default is a tenth of the largest absolute gradient at the null model,
        and 0 for Gaussian responses with the identity link.
    """

    penalty: float | None = None

    def __post_init__(self) -> None:
        if self.penalty is not None:
            check_number("penalty", self.penalty, "[0, inf)")

    def fit(self, z: Floats, data: TrainingData) -> Floats:
        """Fit one member; see `Member`."""
        subset = data._subset
        design = np.concatenate([subset.unpenalized, np.ascontiguousarray(z.T)])
        coef = self._fit_all([design], subset, None)[0][0]
        return for_users(coef * subset.loss.distribution.units)

    def _fit_all(
        self, designs: Sequence[Floats], subset: Subset, guess: Floats | None
    ) -> tuple[Floats, bool]:
        penalty = self.penalty if self.penalty is not None else _default_penalty(designs, subset)
        single = self.penalty is None and np.min(penalty) > 1e-3 * subset.null_derivatives[1].sum()
        system = Primal(designs, len(subset.unpenalized), penalty, bool(single))
        start = subset.null.widened(len(designs), system.n_coef)
        tolerance = TOLERANCE if self.penalty is None else TIGHT_TOLERANCE
        solution = solve(subset.loss, system, start, guess=guess, tolerance=tolerance)
        return solution.coef, bool(solution.converged.all())


def is_built_in(member: Member) -> bool:
    """Whether fitting it runs none of the user's code."""
    return getattr(type(member), "fit", None) is RidgeMember.fit


class _ShrunkenRidge(DesignRidge):
    """A guarded member. Its penalty is so large that a few gradient steps beat a factorisation."""

    @cached_property
    def _preconditioner(self) -> Preconditioner | None:
        if len(self.matrix) < LEAST_ITERATED:
            return None
        return Preconditioner(self.subset.unpenalized, self.matrix, self.natural_penalty)


def _fit_at_ratio(
    designs: Sequence[Floats], subset: Subset, ratio: float
) -> tuple[list[Floats], bool]:
    coefs, per_column, converged = [], None, True
    for design in designs:
        ridge = _ShrunkenRidge(subset, design)
        size = max(len(design) - len(subset.unpenalized), 1)
        fit = ridge.near_ratio(ratio, penalty=per_column and per_column * size)
        if not fit.system.exact:
            fit = ridge.at_penalty(fit.penalty, fit, TOLERANCE)
        coefs.append(fit.coef)
        per_column, converged = fit.penalty / size, converged and fit.converged
    return coefs, converged


def _default_penalty(designs: Sequence[Floats], subset: Subset) -> Floats | float:
    distribution = subset.loss.distribution
    if distribution.least_squares:
        return 0.0
    score, curvature = subset.null_derivatives
    gradients = (design[len(subset.unpenalized) :] @ score.T for design in designs)
    penalty = 0.1 * np.array([np.abs(gradient).max(initial=0) for gradient in gradients])
    widths = np.array([len(design) for design in designs]) - len(subset.unpenalized)
    penalty *= subset.loss.member_penalty(widths)
    if distribution.power_link:
        # Here the rule depends on the units of the response, and can shrink every member to the
        # null model. The bound is several times what the rule gives under links without units.
        return np.minimum(penalty, 0.25 * curvature.sum())
    return penalty


@dataclass(frozen=True)
class MemberFitter:
    """Fits members on one subset. `columns` holds the columns `index`, over all rows.

    With a `ratio`, default members are shrunk until they explain only that share of the deviance.
    """

    member: Member
    subset: Subset
    index: Indices
    columns: Columns
    rng: np.random.Generator
    ratio: float | None = None

    def fit(self, draws: Sequence[Draw], guess: Floats | None = None) -> tuple[Ensemble, bool]:
        """The ensemble of these draws, and whether every member converged."""
        slot_of = np.empty(self.index[-1] + 1 if len(self.index) else 0, np.int32)
        slot_of[self.index] = np.arange(len(self.index))
        slots = [slot_of[draw.columns] for draw in draws]

        def fit_part(part: slice) -> tuple[Floats, Floats, bool]:
            return self._fit_batch(draws[part], slots[part], guess)

        # A user's member may draw random numbers, so its batches must run in order.
        parts = list(self._parts(draws))
        batches = (spread if is_built_in(self.member) else map)(fit_part, parts)
        unpenalized, coef, converged = zip(*track(batches, len(parts), "Members"), strict=True)
        entries = np.cumsum([0, *map(len, slots)]), np.concatenate(slots), np.hstack(coef)
        scalings = self.subset.scaling[self.index], self.subset.unpenalized_scaling
        ensemble = Ensemble(self.index, *entries, np.concatenate(unpenalized), *scalings)
        return ensemble.keep(ensemble.coef.any(axis=0)), all(converged)

    def _parts(self, draws: Sequence[Draw]) -> Iterator[slice]:
        start, held = 0, 0
        for k, draw in enumerate(draws):
            held += draw.dimension * len(self.subset.rows) + len(draw.values)
            if held > BATCH_VALUES or k == len(draws) - 1:
                yield slice(start, k + 1)
                start, held = k + 1, 0

    def _fit_batch(
        self, draws: Sequence[Draw], slots: Sequence[Indices], guess: Floats | None
    ) -> tuple[Floats, Floats, bool]:
        """The unpenalised coefficients, and those of all the members' entries."""
        subset, n_unpenalized = self.subset, len(self.subset.unpenalized)
        weights = subset.loss.weights

        # All designs come from one product, with rows left empty for the unpenalised designs.
        edges = np.cumsum([0, *(n_unpenalized + draw.dimension for draw in draws)])
        starts = np.cumsum([0, *map(len, slots)])
        rows = np.concatenate(
            [d.rows + (at + n_unpenalized) for d, at in zip(draws, edges, strict=False)]
        )
        places = np.concatenate([d.positions + at for d, at in zip(draws, starts, strict=False)])
        values = np.concatenate([draw.values for draw in draws])
        values /= np.abs(values).max(initial=1e-300)
        shape = (edges[-1], len(self.index))
        matrix = sparse.coo_array((values, (rows, np.concatenate(slots)[places])), shape)
        z = np.ascontiguousarray(subset.on_rows(self.columns.times(matrix)))

        mean = z @ weights
        z -= mean[:, None]
        variance = np.square(z) @ weights
        cancelled = variance <= 1e-24 * np.bincount(rows, values**2, edges[-1])
        inverse_sd = np.where(cancelled, 0, variance**-0.5)
        z *= inverse_sd[:, None]
        designs = [z[start:stop] for start, stop in pairwise(edges)]
        for design in designs:
            design[:n_unpenalized] = subset.unpenalized

        coefs, converged = self._solve(designs, guess)
        gamma = inverse_sd * np.hstack(
            [coef[:, : len(design)] for coef, design in zip(coefs, designs, strict=True)]
        )
        unpenalized = np.array([coef[:, :n_unpenalized] for coef in coefs])
        unpenalized[..., 0] -= np.add.reduceat(gamma * mean, edges[:-1], axis=1).T
        coef = np.array(
            [np.bincount(places, values * own[rows], starts[-1]) for own in gamma], float
        )
        return unpenalized, coef, converged

    def _solve(
        self, designs: Sequence[Floats], guess: Floats | None
    ) -> tuple[Floats | Sequence[Floats], bool]:
        member, n_unpenalized = self.member, len(self.subset.unpenalized)
        if isinstance(member, RidgeMember) and is_built_in(member):
            if self.ratio is not None and member.penalty is None:
                return _fit_at_ratio(designs, self.subset, self.ratio)
            return member._fit_all(designs, self.subset, guess)
        data, method = TrainingData(self.subset, self.rng), f"{type(member).__name__}.fit"
        n_outputs, units = data.n_outputs, self.subset.loss.distribution.units
        return [
            checked_coefficients(member.fit(d[n_unpenalized:].T, data), len(d), method, [n_outputs])
            / units
            for d in designs
        ], True
