"""Which columns ``transform="snv"`` normalises: the spectra, and no covariates beside them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._design import Design
from .._matrix import Source, open_source
from .._support import Indices, evenly
from .._support.runtime import numerics

_PAIRS, _ROWS = 50, 200
_FEWEST, _WIDE = 3, 10


def normalised(design: Design) -> Design:
    """The design under ``transform="snv"``. Of several blocks, the most like spectra get it."""
    encoder = replace(design.encoder, snv=True)
    codes = encoder.snv_blocks()
    blocks = [np.flatnonzero(codes == k) for k in np.unique(codes[codes >= 0])]
    if not encoder.exog.positional:
        blocks = [own[~_are_covariates(encoder.exog_labels(own))] for own in blocks]
    ranks = np.array([len(own) >= _FEWEST for own in blocks], dtype=int)
    if len(blocks) > 1:
        rows = evenly(design.rows[design.inputs.weights > 0], _ROWS)
        with numerics():
            source = open_source(design.exog, rows)
            likeness = np.array([_likeness(source, own) for own in blocks])
        ranks = likeness if likeness.any() else ranks * list(map(len, blocks))
    if not ranks.any():
        raise ValueError(
            'transform="snv" centres and scales each row of a spectrum, which takes at least three '
            "numeric columns, and no block has them. Leave transform out."
        )
    spectra = np.concatenate([blocks[k] for k in np.flatnonzero(ranks == ranks.max())])
    others = np.setdiff1d(np.flatnonzero(codes >= 0), spectra)
    return replace(design, encoder=replace(encoder, not_normalised=others))


def _are_covariates(labels: pd.Index) -> np.ndarray:
    """Mark labels such as "age" among many that are numbered as wavelengths are."""
    numbered = np.array([any(map(str.isdigit, str(label))) for label in labels], dtype=bool)
    return ~numbered & (numbered.sum() >= max(_WIDE, len(labels) / 2))


def _likeness(source: Source, columns: Indices) -> int:
    """The most for neighbouring columns that go together; less for many, or for one scale."""
    if len(columns) < _FEWEST:
        return 0
    first = evenly(np.arange(len(columns) - 1), _PAIRS)
    left, right = (pd.DataFrame(source.take(columns[first + k]).T, dtype=float) for k in (0, 1))
    spread, wide = np.sqrt(left.std() * right.std()), len(columns) >= _WIDE
    same_spread = np.log(left.std() / right.std()).abs().quantile(0.75) < np.log(2)
    same_level = ((left.mean() - right.mean()).abs() / spread).quantile(0.75) < 1
    if left.nunique().median() <= 3:
        return 0
    if same_spread and left.corrwith(right).median() > 0.5 and (wide or same_level):
        return 4
    return 2 * wide + int(same_spread and same_level)
