"""The candidates of a model with blocks: each block alone, and all with their own penalties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support import ColumnBlocks
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear import ridge_candidates
from .linear_fits import LinearFits, reweighted_fits, ridge_fits
from .reweighting import scaled_path


@dataclass(frozen=True)
class BlockCandidates(Learner):
    """With many blocks, each subset fits only those that look most promising on its own rows."""

    blocks: ColumnBlocks

    @property
    def candidates(self) -> list[Candidate]:
        names: Sequence[str] = self.blocks.names
        if len(names) > settings.BLOCKS_ALONE:
            names = [f"the block of rank {k + 1}" for k in range(settings.BLOCKS_ALONE)]
        found = ridge_candidates([], ", a penalty for each block")
        for k, name in enumerate(names, 1):
            alone = ridge_candidates(settings.BLOCK_SPARSER, f", {name} alone")
            found += [one._replace(block=k) for one in alone]
        return [one._replace(kind="block") for one in found]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        blocks, most = self.blocks, settings.BLOCKS_ALONE
        assert shortlist.shares is not None
        places, ranked = blocks.take(index).columns, np.argsort(-shortlist.shares.evidence).tolist()
        scale = shortlist.shares.scale(blocks)[index]
        fits = ridge_fits(scaled_path(subset, index, columns, scale))
        for k in ranked[:most] if len(ranked) > most else sorted(ranked):
            own = index[places[k]], columns.select(places[k])
            first = scaled_path(subset, *own)
            fits += reweighted_fits(first, *own, settings.BLOCK_SPARSER, blocks.sizes[k])
        return LinearFits.of(subset, fits)
