"""The user's blocks of penalised columns, such as the assays of a study."""

from dataclasses import dataclass

import numpy as np

from .arrays import Indices


@dataclass(frozen=True)
class ColumnBlocks:
    """The blocks' `names`, and for each column the position of its block. No block is empty."""

    names: tuple[str, ...]
    codes: Indices

    def __len__(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> Indices:
        """The number of columns in each block."""
        return np.bincount(self.codes, minlength=len(self))

    @property
    def columns(self) -> list[Indices]:
        """The columns of each block, in increasing order."""
        return np.split(np.argsort(self.codes, kind="stable"), self.sizes.cumsum()[:-1])

    def take(self, columns: Indices) -> "ColumnBlocks":
        """The blocks of some of the columns."""
        kept, codes = np.unique(self.codes[columns], return_inverse=True)
        return ColumnBlocks(tuple(self.names[k] for k in kept.tolist()), codes)

    def labels(self, columns: Indices) -> list[str]:
        """The name of the block of each of some columns."""
        return [self.names[k] for k in self.codes[columns].tolist()]
