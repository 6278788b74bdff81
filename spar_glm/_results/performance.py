"""The held-out measures of a fit, under the user's names."""

import pandas as pd

from .._design import Encoder
from .._methods.record import Record


def performance_table(record: Record, encoder: Encoder) -> pd.DataFrame:
    """See `SPARResults.performance`."""
    if record.scored_on == "training":
        raise ValueError(
            "performance() needs rows that the fit has not seen, and fit() held none out. Use "
            "fit_cv() or fit_adaptive(), or give fit() validation data."
        )
    if (found := record.performance) is None:
        raise ValueError(
            "These results hold no performance: they were saved by version 0.1.0, or chosen by "
            "select() without the training data. Fit again, and select before saving or "
            "remove_data()."
        )
    index = pd.Index(found.measure, name="measure")
    if encoder.outputs is not None and found.output.any():
        responses = encoder.outputs.take(found.output)
        index = pd.MultiIndex.from_arrays([responses, index], names=["response", "measure"])
    columns = {
        "model": found.model,
        "std_error": found.std_error,
        "null_model": found.null_model,
        "difference": found.model - found.null_model,
        "diff_std_error": found.difference_std_error,
    }
    table = pd.DataFrame(columns, index, copy=True)
    return table.assign(optimistic=True) if record.optimistic else table
