"""Every use of a private name of pandas. tests/design/test_containers.py fails if one changes."""

from typing import Any

import numpy as np
import pandas as pd


def storage(frame: pd.DataFrame) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """List the frame's blocks, with each column's block and its place there."""
    try:
        manager = frame._mgr
        return [block.values for block in manager.blocks], manager.blknos, manager.blklocs
    except AttributeError:  # The public way gives the same values, but is slow on wide frames.
        arrays = [
            column.to_numpy()[None, :] if isinstance(column.dtype, np.dtype) else column.array
            for _, column in frame.items()
        ]
        return arrays, np.arange(len(arrays)), np.zeros(len(arrays), dtype=int)
