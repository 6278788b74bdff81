"""The candidates of a model with blocks: each block alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support import ColumnBlocks
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear import ridge_candidates
from .linear_fits import LinearFits, ridge_fits
from .reweighting import scaled_path, sparser_paths
from .stepwise import StepwiseCandidates

_STEPWISE = StepwiseCandidates(settings.BLOCK_STEPWISE)


@dataclass(frozen=True)
class BlockCandidates(Learner):
    """With many blocks, each subset fits only those that look most promising on its own rows."""

    blocks: ColumnBlocks

    @property
    def candidates(self) -> list[Candidate]:
        names: Sequence[str] = self.blocks.names
        if len(names) > settings.BLOCKS_ALONE:
            names = [f"the block of rank {k + 1}" for k in range(settings.BLOCKS_ALONE)]
        each = ridge_candidates(settings.BLOCK_SPARSER) + _STEPWISE.candidates
        return [
            one._replace(name=f"{one.name}, {name} alone", kind="block")
            for name in names
            for one in each
        ]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        listed, blocks, most = shortlist.listed, self.blocks, settings.BLOCKS_ALONE
        variances = np.bincount(blocks.codes, shortlist.priors.variances) / np.sqrt(blocks.sizes)
        places, ranked = blocks.take(listed.index).columns, np.argsort(-variances).tolist()
        fits = []
        for k in ranked[:most] if len(ranked) > most else sorted(ranked):
            first = scaled_path(own := listed.select(places[k]))
            sparser = sparser_paths(first, own, settings.BLOCK_SPARSER, blocks.sizes[k])
            fits += ridge_fits(own, first, *sparser)
            fits += _STEPWISE.fit(replace(shortlist, listed=own)).fits
        return LinearFits.of(listed.subset, fits)
