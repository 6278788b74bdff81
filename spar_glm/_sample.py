"""What became of the user's rows: the facts that a report must state, found once for each fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._design import Design
from ._display.notes import duplicates_note
from ._subsets.duplicates import duplicated_share
from ._subsets.problem import Problem
from ._support.arrays import Fold
from ._support.messages import warn


def sample_facts(design: Design, problem: Problem, folds: Sequence[Fold]) -> dict[str, Any]:
    """The fields of a record about its rows."""
    groups = problem.groups
    return {
        "n_dropped": design.n_input_rows - len(design.rows),
        "n_filled": design.n_filled,
        "n_events": problem.loss.n_events(problem.rows),
        "n_groups": 0 if groups is None else len(np.unique(groups[problem.rows])),
        "duplicated": check_duplicates(problem, folds),
    }


def check_duplicates(problem: Problem, folds: Sequence[Fold]) -> float:
    """Give `duplicated_share`, with a warning unless it is 0."""
    if share := duplicated_share(problem, folds):
        warn(duplicates_note(share))
    return share
