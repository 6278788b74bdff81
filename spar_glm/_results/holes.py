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

    def shares_of(self, columns: Indices) -> Floats:
        """The shares of some columns, in increasing order."""
        shares = np.zeros(len(columns))
        shares[np.isin(columns, self.index)] = self.shares[np.isin(self.index, columns)]
        return shares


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

    notes, check = [], "Check that the names of rows and columns matched when tables were joined."

    def note(marks: Mask, fault: str, advice: str) -> None:
        if len(rows := np.flatnonzero(marks)):
            found = f"{len(rows)} of {len(marks)} rows {fault}: {name_rows(rows, new.index)}."
            notes.append(f"{found} {advice}")

    predicted = ~lost
    if blocks and n_blocks > 1 and 0 < (absent := lacking.any(axis=1)).sum() < n_blocks:
        names = np.array(blocks.names)[absent].tolist()
        fault = f"lack a whole block ({name_some(names)}), and get NaN"
        note(lacking.any(axis=0), fault, refit_advice(names))
        lost &= ~lacking.any(axis=0)
    if lost.any():
        holed = new.holed(reliance.index, np.flatnonzero(lost))
        leading = reliance.index[holed][np.argsort(-reliance.shares[holed], kind="stable")]
        advice = (
            f"They miss {name_some(encoder.exog_labels(leading))}. Supply those values, or fit a "
            f"model without those columns. {check}"
        )
        note(lost, "lack most of what the prediction rests on, and get NaN", advice)
    if is_filled := fills(equation, encoder):
        most = share[predicted].max(initial=0)
        fault = f"lack up to {most:.0%} of what the prediction rests on, and were filled"
        note(predicted & (share >= _MUCH_MISSING), fault, check)
    if encoder.snv:  # A row is normalised by all its values, also those without a coefficient.
        plain = new.holes / max(len(new.columns), 1) * predicted
        advice = f"Up to {plain.max(initial=0):.0%} of the predictors in use are missing."
        fault = "were normalised by only some of their values"
        note(plain > _MUCH_OF_A_SPECTRUM * is_filled, fault, advice)
    if encoder.fills:
        fault = "lack an unpenalised term, which is never filled, and get NaN"
        advice = 'Supply it, or fit with missing="mean" if it is a number.'
        note(np.isnan(new.data.unpenalized).any(axis=1), fault, advice)
    return " ".join(notes)


def fills(equation: Equation, encoder: Encoder) -> bool:
    """Whether the fit fills missing values."""
    return encoder.fills or any(part.scaling.fills for part in equation.summands)
