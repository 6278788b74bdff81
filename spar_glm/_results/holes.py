"""Which new rows miss too much to be predicted from filled values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._design import Encoder
from .._design.encoding.encoder import refit_advice
from .._fitted import Equation, Reference
from .._matrix import union
from .._support import Floats, Indices, Mask, name_some, norms
from .extrapolation import name_rows
from .new_rows import NewRows

# A row that misses more of its prediction than this gets none; from the second on, a warning.
MOST_MISSING, _MUCH_MISSING = 0.5, 0.3
_MUCH_OF_A_SPECTRUM = 0.1


@dataclass(frozen=True)
class Reliance:
    """The columns `index` that a prediction rests on, and each one's share in its variance."""

    index: Indices
    shares: Floats

    @classmethod
    def of(
        cls, equation: Equation, effects: Floats | None = None, reference: Reference | None = None
    ) -> "Reliance":
        """From the standardised coefficients, or the `effects` of a non-linear fit.

        With a correlation r between any two summands, one of size b has a covariance of
        b·((1 − r)·b + r·Σb) with their sum. So many small effects count only if they go together.
        """
        mean = equation.ensemble.combined().compact()
        index, coef = mean.index, mean.coef
        if effects is not None:
            index = union(equation.compact().columns(), effects.shape[1])
            coef = effects[:, index]
        sizes, r = norms(coef), _correlation(index, coef, reference)
        parts = sizes * ((1 - r) * sizes + r * sizes.sum())
        total = parts.sum() + np.square(equation.term_coef()[:, 1:]).sum()
        return cls(index[sizes > 0], parts[sizes > 0] / (total or 1.0))


def _correlation(index: Indices, coef: Floats, reference: Reference | None) -> float:
    """The average correlation of two summands, among the columns that the reference describes."""
    if reference is None:
        return 0.0
    _, ours, theirs = np.intersect1d(index, reference.index, return_indices=True)
    coef, rest = coef[:, ours], reference.variances[-1]
    excess = np.maximum(reference.variances[:-1] - rest, 0)
    loadings = np.sqrt(excess)[:, None] * reference.components[:, theirs]
    loadings /= np.sqrt(np.square(loadings).sum(axis=0) + rest + 1e-300)
    shared = np.square(coef @ loadings.T).sum() - np.square(norms(coef) * loadings).sum()
    most = norms(coef).sum() ** 2 - np.square(coef).sum()
    return float(np.clip(shared / most, 0, 1)) if most > 0 else 0.0


def withhold_incomplete(
    new: NewRows,
    equation: Equation,
    encoder: Encoder,
    effects: Floats | None = None,
    reference: Reference | None = None,
) -> str:
    """Take the predictions from rows that miss too much, and say what to know of the holes."""
    if not new.has_holes:
        return ""
    reliance, blocks = Reliance.of(equation, effects, reference), encoder.blocks
    size, n_blocks = len(reliance.index), len(blocks) if blocks else 1
    codes = blocks.codes[reliance.index] if blocks else np.zeros(size, int)
    members = sparse.csr_array((np.ones(size), (np.arange(size), codes)), (size, n_blocks))
    counts = new.missing(reliance.index, members)
    (share,) = new.missing(reliance.index, reliance.shares[:, None])
    lacking = (counts == np.bincount(codes, minlength=n_blocks)[:, None]) & (counts > 0)
    lost = lacking.any(axis=0) | (share > MOST_MISSING)
    new.withhold(lost)

    def of_rows(marks: Mask) -> str:
        return f"{marks.sum()} of {len(marks)} rows, {name_rows(np.flatnonzero(marks), new.index)},"

    notes, check = [], "check that the names of rows and columns matched when tables were joined"
    if blocks and n_blocks > 1 and 0 < (absent := lacking.any(axis=1)).sum() < n_blocks:
        names = np.array(blocks.names)[absent].tolist()
        notes.append(
            f"{of_rows(lacking.any(axis=0))} lack a whole block ({name_some(names)}), and get "
            f"NaN. {refit_advice(names)}"
        )
        lost &= ~lacking.any(axis=0)
    if lost.any():
        holed = new.holed(reliance.index, np.flatnonzero(lost))
        leading = reliance.index[holed][np.argsort(-reliance.shares[holed], kind="stable")]
        notes.append(
            f"{of_rows(lost)} lack most of what the prediction rests on, and get NaN. They miss "
            f"{name_some(encoder.exog_labels(leading))}. Supply those values, or fit a model "
            f"without those columns; and {check}."
        )
    predicted = ~lacking.any(axis=0) & ~lost
    if fills(equation, encoder) and (much := predicted & (share >= _MUCH_MISSING)).any():
        notes.append(
            f"In {of_rows(much)} up to {share[much].max():.0%} of what the prediction rests on "
            f"is missing and was filled. If that is unexpected, {check}."
        )
    elif encoder.snv:
        # A row is normalised by the values that it has, also those with no coefficient.
        plain = new.holes / max(new.n_columns, 1)
        least = _MUCH_OF_A_SPECTRUM if fills(equation, encoder) else 0
        if (much := predicted & (plain > least)).any():
            notes.append(
                f"In {of_rows(much)} up to {plain[much].max():.0%} of the predictors in use are "
                "missing, so the others alone gave the standard normal variate."
            )
    if encoder.fills and (unknown := np.isnan(new.data.unpenalized).any(axis=1)).any():
        notes.append(
            f"{of_rows(unknown)} lack an unpenalised term, which is never filled, and get NaN. "
            'Supply it, or fit with missing="mean" if it is a number.'
        )
    return " ".join(notes)


def fills(equation: Equation, encoder: Encoder) -> bool:
    """Whether the fit fills missing values."""
    return encoder.fills or any(part.scaling.fills for part in (equation.ensemble, *equation.parts))
