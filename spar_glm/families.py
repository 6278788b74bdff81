"""Kinds of response that statsmodels' families do not cover."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from statsmodels.genmod import families as _families

from ._support import check_choice

__all__ = ["Cox", "Multinomial", "NegativeBinomial", "Ordered"]


@dataclass(frozen=True)
class Multinomial:
    """Two or more classes, with probabilities by the softmax of one linear predictor each.

    No class is the reference: a term's coefficients sum to 0 over the classes.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Ordered:
    """Classes in an order, such as stages or grades, under the cumulative link model.

    A row is in class k or below with the probability F(cutpoint k − linear predictor). So each
    predictor has one coefficient, and a positive one means a higher class. The response is an
    ordered Categorical, or whole numbers.

    Parameters
    ----------
    link : statsmodels.genmod.families.links.Link, optional
        The inverse of F: ``Logit()``, the default, for proportional odds; ``Probit()``; or
        ``CLogLog()``.
    """

    link: _families.links.Link = field(default_factory=_families.links.Logit)

    def __post_init__(self) -> None:
        links = _families.links
        if type(self.link) not in (links.Logit, links.Probit, links.CLogLog):
            raise ValueError(
                "link must be Logit(), Probit() or CLogLog() from sm.families.links, not "
                f"{self.link!r}."
            )

    def __repr__(self) -> str:
        return f"Ordered(link={type(self.link).__name__}())"

    # statsmodels' links do not compare equal.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ordered) and type(self.link) is type(other.link)

    def __hash__(self) -> int:
        return hash(type(self.link))


@dataclass(frozen=True)
class Cox:
    """Right-censored times, under proportional hazards.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default "efron"
        How the partial likelihood treats events at the same time.
    """

    ties: Literal["efron", "breslow"] = "efron"

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ["efron", "breslow"])


class NegativeBinomial(_families.NegativeBinomial):
    """Counts with the variance μ + αμ², where the fit estimates α.

    The estimate comes from leave-one-out means, within each fold, so it includes the model's own
    error. It is ``results.family.alpha``. statsmodels' class of this name keeps α fixed.

    Parameters
    ----------
    link : statsmodels.genmod.families.links.Link, optional
        The default is the log link.
    """

    def __init__(self, link: _families.links.Link | None = None) -> None:
        if isinstance(link, _families.links.NegativeBinomial):
            raise ValueError(
                "The NegativeBinomial link depends on alpha, so alpha cannot be estimated. Use the "
                "log link, or sm.families.NegativeBinomial(link, alpha=...)."
            )
        # Not super().__init__, which in statsmodels 0.14 reads the defaults of this signature.
        self.__dict__.update(vars(_families.NegativeBinomial(link, alpha=1.0)))


AnyFamily: TypeAlias = _families.Family | Multinomial | Ordered | Cox
