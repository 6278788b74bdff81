"""Everything that is remembered about the training data, which includes none of their rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .layout import Layout
from .response import Response


@dataclass(frozen=True)
class Schema:
    """What an encoder works from, and what is saved of it."""

    formula: str | None
    response: Response
    exog: Layout
    unpenalized: Layout
    unpenalized_apart: bool  # given as an array or a frame of its own, rather than as terms
    vectors: dict[str, Any]  # the offsets and weights in use: a column label, or None for a vector
