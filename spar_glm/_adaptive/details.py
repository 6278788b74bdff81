"""What a blend keeps of its candidates, and says about them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from .._fitted import Choice, Details, Facts, Validation
from .._support import Floats, Indices, Matrix, Score, Scores

_VIEWS = {
    "linear": "linear fits",
    "ranks": "fits on ranks",
    "kernel": "kernels",
    "snv": "fits on the standard normal variate",
}
_STRUCTURES = {
    "spectrum": "Neighbouring columns are alike, so the blend treated them as spectra",
    "block": "The blend learned a penalty for each block, and also tried blocks alone",
    "signs": "The blend also tried coefficients that follow the annotations' signs",
}


@dataclass(frozen=True, kw_only=True)
class Blend(Details):
    """The candidates, one in each position, and the candidate of each member. See `Details`.

    `weights` has a row that sums to 1 for each response. That response's predictions are shrunk
    towards the null model by its `calibration` factor. A non-linear blend also has the out-of-fold
    score of the candidates of the linear blend alone.
    """

    name: list[str]
    view: list[Literal["linear", "ranks", "snv", "kernel"]]
    kind: list[str]
    deviance_ratio: Annotated[Floats, "[0, 1]"]
    score: Scores
    weights: Annotated[Matrix, "[0, 1]"]
    calibration: Annotated[Floats, "[0, inf)"]
    member_candidate: Indices
    linear_score: Score | None = None

    coefficient_note = (
        "The coefficients are shrunk, and noise gets some too, so a place in this list is no "
        "evidence. model.posterior() says which predictors matter."
    )

    @property
    def method(self) -> str:
        return "fit_adaptive"

    @property
    def variant(self) -> str:
        return "" if self.linear_score is None else ", non-linear"

    @property
    def weight(self) -> Floats:
        """Each candidate's weight, averaged over the responses."""
        return self.weights.mean(axis=0)

    @property
    def by_weight(self) -> Indices:
        """The candidates, heaviest first."""
        return np.lexsort((self.score, -self.weight))

    def facts(self, choice: Choice) -> tuple[Facts, Facts]:
        low, high = (float(end(self.calibration)) for end in (min, max))
        factor = low if f"{low:.4g}" == f"{high:.4g}" else f"{low:.4g} to {high:.4g}"
        return {"Calibration factor": factor}, {}

    def tuning(self, validation: Validation, labels: Callable[[Indices], Any]) -> dict[str, Any]:
        names = ["kind", "deviance_ratio", "score", "weight", "name"]
        columns = {name: getattr(self, name) for name in ["view"] * bool(self.variant) + names}
        members = (np.flatnonzero(self.member_candidate == k) for k in range(len(self.name)))
        return columns | {"members": [tuple(own.tolist()) for own in members]}

    def candidates_of(self, n_members: int) -> Indices:
        return self.member_candidate

    def score_note(self, validation: Validation) -> str:
        return "The cross-validated score uses weights fitted without each held-out fold."

    def method_note(self, validation: Validation) -> str:
        note = "fit_adaptive is this package's extension, not the paper's method."
        if self.linear_score is not None:
            shares = self._shares([_VIEWS[view] for view in self.view], self.weight)
            note += f" Its weight is on {', '.join(f'{k} ({v:.0%})' for k, v in shares.items())}."
        if self.linear_score and not validation.forward:
            change = validation.score / self.linear_score - 1
            side = f"{abs(change):.0%} {'better' if change < 0 else 'worse'} than"
            side = side if abs(change) >= 0.005 else "about the same as"
            note += (
                f" Its out-of-fold deviance is {side} the linear blend's, {self.linear_score:.4g}."
            )
        return note + " The calibration factor multiplies its coefficients."

    def structure_notes(self) -> Iterator[str]:
        for kind, opening in _STRUCTURES.items():
            if (own := np.array(self.kind) == kind).any():
                shares = self._shares(np.array(self.name)[own].tolist(), self.weight[own])
                name, share = next(iter(shares.items()))
                is_choice = len(shares) > 1 and share >= 0.005
                heaviest = f"; the heaviest is: {name} ({share:.0%})" if is_choice else ""
                weight = self.weight[own].sum()
                yield f"{opening}. Those fits have {weight:.0%} of its weight{heaviest}."

    @staticmethod
    def _shares(labels: list[str], weights: Floats) -> dict[str, float]:
        """The total weight under each label, heaviest first."""
        totals = {label: float(weights[np.array(labels) == label].sum()) for label in labels}
        return dict(sorted(totals.items(), key=lambda item: -item[1]))
