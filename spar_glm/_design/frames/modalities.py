"""Read a MuData as one table, with its modalities side by side and matched by sample."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._support import quote, spell, warn
from .arrays import as_matrix, dense, is_dask
from .table import Table


def matrix_of(data: Any, what: str, layer: str | None) -> Any:
    """The X of an AnnData, or one of its layers."""
    if layer is not None and layer not in data.layers:
        raise ValueError(f"{what} has no layer {layer!r}. Its layers are {list(data.layers)}.")
    if (matrix := data.X if layer is None else data.layers[layer]) is None:
        raise ValueError(f"{what} has no X. Pass layer= to say which matrix to use.")
    return as_matrix(matrix.to_memory() if hasattr(type(matrix), "to_memory") else matrix, what)


def from_mudata(data: Any, what: str, layer: str | None, known: pd.Index | None) -> Table:
    """A sample that lacks a modality gets NaN there.

    A variable whose name is in several modalities is called ``modality:name``. For new data, the
    labels that the model has `known` decide that.
    """
    samples = pd.Index(np.concatenate([own.obs_names.unique() for own in data.mod.values()]))
    if data.axis == 1 or (known is None and len(data.mod) > 1 and samples.is_unique):
        raise ValueError(
            f"{what} is a MuData whose parts have different samples, as cohorts have under axis=1. "
            "If they are cohorts, stack them with anndata.concat(dict(data.mod), label='cohort'). "
            "If they are assays of the same samples, give those the same obs_names, and axis=0."
        )
    obs, matrices, labels = data.obs.copy(), [], []
    annotations: dict[Any, dict[str, pd.Series]] = defaultdict(dict)
    every = pd.Index(np.concatenate([own.var_names for own in data.mod.values()]))
    for name, own in data.mod.items():
        where = f"The modality {quote(name)}"
        if not own.obs_names.is_unique:
            raise ValueError(f"{where} repeats samples, so they cannot be matched. Rename them.")
        rows = own.obs_names.get_indexer(obs.index)
        if (lacking := int((rows < 0).sum())) and known is None:
            warn(f"{lacking} of {len(rows)} samples lack the modality {quote(name)}.")
        matrices.append(_on_rows(matrix_of(own, where, layer), rows))
        long = f"{name}:" + own.var_names.astype(str)
        shared = (
            own.var_names.isin(every[every.duplicated()]) if known is None else long.isin(known)
        )
        labels.append(np.where(shared, long, own.var_names))
        if known is not None:  # a modality that the model lacks must not repeat a label
            labels[-1] = np.where(pd.Index(labels[-1]).isin(known), labels[-1], long)
        for label in own.obs.columns.difference(data.obs.columns):
            annotations[label][name] = own.obs[label].reindex(obs.index)
    refusals = {}
    for label, by_modality in annotations.items():
        long_names = [f"{name}:{label}" for name in by_modality]
        for long_name, values in zip(long_names, by_modality.values(), strict=True):
            if long_name not in obs and long_name not in every:
                obs[long_name] = values
        if (merged := _merged(list(by_modality.values()))) is not None:
            obs[label] = merged
        else:
            refusals[label] = (
                "differs between the modalities. Name the one that you mean, "
                f"{' or '.join(map(spell, long_names))}, or put it in the MuData's own obs."
            )
    if any(map(sparse.issparse, matrices)) and not any(map(is_dask, matrices)):
        matrix = sparse.hstack([sparse.csc_matrix(own) for own in matrices], format="csc")
    else:
        matrix = np.concatenate(list(map(dense, matrices)), axis=1)
    table = Table(obs, what, matrix=matrix, names=pd.Index(np.concatenate(labels)))
    table.modalities = dict(zip(data.mod, labels, strict=True))
    table.refusals |= refusals
    return table


def _merged(columns: list[pd.Series]) -> pd.Series | None:
    """One column from several with holes; None if they disagree on a sample."""
    merged, *others = columns
    for other in others:
        both = merged.notna() & other.notna()
        if (merged[both].astype(object) != other[both].astype(object)).any():
            return None
        if merged.dtype != other.dtype:
            merged, other = merged.astype(object), other.astype(object)
        merged = merged.where(merged.notna(), other)
    return merged


def _on_rows(matrix: Any, rows: np.ndarray) -> Any:
    """These rows, and NaN for -1."""
    if (rows < 0).any():
        holes = np.full((1, matrix.shape[1]), np.nan, np.float32)
        if sparse.issparse(matrix):
            matrix = sparse.vstack([matrix, sparse.csr_matrix(holes)], format="csr")
        else:
            matrix = np.concatenate([dense(matrix), holes])
    return matrix if np.array_equal(rows, np.arange(matrix.shape[0])) else matrix[rows]
