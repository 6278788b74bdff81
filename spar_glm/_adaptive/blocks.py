"""The candidates of a model with blocks: each block alone, and all with their own penalties."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._support import ColumnBlocks
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear import ridge_candidates
from .linear_fits import LinearFits, ridge_fits
from .reweighting import RidgePath, scaled_path, sparser_paths


@dataclass(frozen=True)
class BlockCandidates(Learner):
    """With many blocks, each subset fits only those that look most promising on its own rows."""

    blocks: ColumnBlocks

    def _names(self, most: int) -> list[str]:
        if len(self.blocks) <= most:
            return [f", {name} alone" for name in self.blocks.names]
        return [f", the block of rank {rank + 1} alone" for rank in range(most)]

    @property
    def candidates(self) -> list[Candidate]:
        names = [", a penalty for each block", *self._names(settings.DENSE_BLOCKS)]
        dense = [one for name in names for one in ridge_candidates([0], name)]
        names = self._names(settings.SPARSE_BLOCKS)
        others = [one for name in names for one in ridge_candidates(settings.BLOCK_ROUNDS, name)]
        return [one._replace(kind="block") for one in dense + others]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns, blocks = (
            shortlist.subset,
            shortlist.index,
            shortlist.columns,
            self.blocks,
        )
        assert shortlist.shares is not None
        places, ranked = blocks.take(index).columns, np.argsort(-shortlist.shares.evidence).tolist()

        def chosen(most: int) -> list[int]:
            return sorted(ranked) if len(ranked) <= most else ranked[:most]

        @cache
        def alone(k: int) -> RidgePath:
            return scaled_path(subset, index[places[k]], columns.select(places[k]))

        paths = [scaled_path(subset, index, columns, shortlist.shares.scale(blocks)[index])]
        paths += map(alone, chosen(settings.DENSE_BLOCKS))
        for k in chosen(settings.SPARSE_BLOCKS):
            own = index[places[k]], columns.select(places[k])
            paths += sparser_paths(alone(k), *own, settings.BLOCK_ROUNDS, blocks.sizes[k])
        return LinearFits.of(subset, [fit for path in paths for fit in ridge_fits(path)])
