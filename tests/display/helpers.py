"""Small fits that the tests of reports and pictures share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, SPARResults
from spar_glm._adaptive import Blend
from tests.support import wide

AWKWARD = [
    "<script>alert(1)</script>",
    "=SUM(A1)",
    "$\\broken{x$",
    "a_b & 50% #1 ~^|",
    'say "hi", twice',
    "two\nlines\x1b[31m\x00",
    "[1] --x",
    "遺伝子" * 12,
    "größe α",
    "p" * 60 + "LEFT" + "s" * 60,
    "p" * 60 + "RIGHT" + "s" * 60,
]


def named_model(names, response="y"):
    y, x = wide(40, len(names))
    return SPARGLM.from_arrays(pd.Series(y, name=response), pd.DataFrame(x, columns=names))


def texts(items):
    return [item.get_text() for item in items]


def edited(res, **parts):
    """The results with other parts of their model, or with a dict of changes to a part."""
    for name, own in parts.items():
        parts[name] = replace(getattr(res._fitted, name), **own) if isinstance(own, dict) else own
    fitted = replace(res._fitted, **parts)
    return SPARResults(fitted, res._encoder, res._distribution, res._training)


def blended(model):
    """Four members with weights 0.1 to 0.4, as the candidates of a blend."""
    res = model.fit_cv(cv=3, n_models=4, threshold=0, rng=0)
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    blend = Blend(
        name=[
            "SPAR ensemble",
            "elastic-net-like",
            "SPAR ensemble, lasso-like",
            "elastic-net-like",
            "ridge",
        ],
        view=["linear"] * 5,
        kind=["ensemble", "ridge", "ensemble", "ridge", "ridge"],
        deviance_ratio=np.array([0.4, 0.8, 0.95, 0.999, 0.5]),
        score=np.array([1.5, 1.25, 1.125, 1.75, 2.0]),
        weights=np.r_[weights, 0][None],
        calibration=np.array([1.125]),
        member_candidate=np.arange(4),
    )
    ensemble = replace(res._fitted.predictor.ensemble, weights=weights[None])
    return edited(res, details=blend, predictor={"ensemble": ensemble})
