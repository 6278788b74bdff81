"""The uses of randomness. Each has its own generator, so that none disturbs another."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """One use. New ones go at the end, so that seeds keep their results."""

    FOLDS, SPLIT, SCREENING, COLUMNS, MATRICES, MEMBERS, COMPARISON, RESAMPLES, HALVES = range(9)
    TEACHER, CHAINS = 9, 10

    def rng(self, seed: int, subset: int = 0) -> np.random.Generator:
        """The generator for this use on one subset of rows."""
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self, subset)))
