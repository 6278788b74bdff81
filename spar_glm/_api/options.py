"""The arguments that the fitting methods share, checked and put in the core's terms."""

import secrets
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._design import Design
from .._spar.members import RidgeMember
from .._spar.projection import DataDrivenCW, dimension_range
from .._spar.protocols import Member, Projection, Screening
from .._spar.screening import FixedScreening, RidgeScreening, options_of
from .._support import Schedule, check_choice, check_integer, is_integer, name_some

Rng = int | np.random.Generator | None
Progress = Literal["auto"] | bool

# The class of each component's default.
COMPONENTS: dict[str, type] = {
    "screening": RidgeScreening,
    "projection": DataDrivenCW,
    "member": RidgeMember,
}
# Work that ends sooner than this shows no bar under progress="auto".
_QUIET_SECONDS = 0.5


def seed_of(rng: Any) -> int:
    """One whole number from which all of a fit's randomness follows."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**32))
    if not is_integer(rng):
        raise TypeError(f"rng must be a whole number, a numpy Generator or None, not {rng!r}.")
    return check_integer("rng", rng, 0)


def schedule_of(n_jobs: Any, progress: Any) -> Schedule:
    """The schedule for `n_jobs` and `progress`."""
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    if not isinstance(progress, bool):
        check_choice("progress", progress, ["auto"])
    if progress is False or sys.stderr is None:
        return Schedule(n_jobs)
    shown_from = time.monotonic() + (0 if progress is True else _QUIET_SECONDS)

    def bar(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
        from tqdm.auto import tqdm

        # With disable=None, tqdm shows a bar in a terminal or a notebook, and not in a log.
        disable, delay = False if progress is True else None, max(shown_from - time.monotonic(), 0)
        return tqdm(items, desc=label, total=total, leave=False, disable=disable, delay=delay)

    return Schedule(n_jobs, bar)


def components_of(
    design: Design, screening: Any, projection: Any, member: Any
) -> tuple[Screening, Projection, Member]:
    """The three components, with defaults, each checked before any work starts."""
    screening = _component("screening", screening, "screen")
    projection = _component("projection", projection, "project")
    member = _component("member", member, "fit")
    options_of(screening)
    dimension_range(getattr(projection, "dimension", None))
    if isinstance(screening, FixedScreening):
        screening = replace(screening, coef=_in_column_order(screening.coef, design))
    return screening, projection, member


def _component(name: str, given: Any, method: str) -> Any:
    if given is None:
        return COMPONENTS[name]()
    if isinstance(given, type) or not callable(getattr(given, method, None)):
        raise TypeError(
            f"{name} must be an object with a {method}() method, such as "
            f"{COMPONENTS[name].__name__}(), not {given!r}."
        )
    return given


def _in_column_order(coef: Any, design: Design) -> Any:
    encoder = design.encoder
    if isinstance(coef, pd.Series):
        lacking = encoder.exog_names.difference(coef.index.drop_duplicates(keep=False), sort=False)
        if not len(lacking):
            return coef.loc[encoder.exog_names].to_numpy(float)
        if not coef.index.equals(pd.RangeIndex(len(coef))):
            raise ValueError(
                f"FixedScreening needs exactly one coefficient for {name_some(lacking)}."
            )
    if len(coef) != encoder.n_exog:
        raise ValueError(
            f"FixedScreening has {len(coef)} coefficients, but the model has {encoder.n_exog} "
            "penalised columns. Give one for each, without the intercept."
        )
    return np.asarray(coef, dtype=float)


def in_kept_rows(cv: Any, design: Design) -> Any:
    """A user's (train, test) positions, which count the rows as given, in the rows kept."""
    if len(getattr(cv, "test_fold", ())) == design.n_input_rows:  # a PredefinedSplit
        cv = list(cv.split())
    all_kept = len(design.rows) == design.n_input_rows
    if all_kept or isinstance(cv, str) or not isinstance(cv, Iterable):
        return cv
    places = np.full(design.n_input_rows, -1)
    places[design.rows] = np.arange(len(design.rows))
    try:
        found = [[places[np.asarray(part)] for part in pair] for pair in cv]
    except (IndexError, TypeError) as error:
        raise ValueError(f"cv must list (train, test) positions of the rows: {error}.") from error
    return [[part[part >= 0] for part in pair] for pair in found]
