"""Short ways to call the input layer."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import patsy

from spar_glm._design import Encoder, design_from_arrays, design_from_formula
from spar_glm._responses import CODINGS, coding_of
from spar_glm._storage import refusing
from spar_glm._storage.encoder import encoder_schema, functions_in

DEFAULTS = {
    "coding": "numbers",
    "unpenalized": None,
    "offset": None,
    "exposure": None,
    "var_weights": None,
    "freq_weights": None,
    "missing": "drop",
}


def _arguments(options):
    """The defaults and the options, in which a coding is given by its name."""
    options = DEFAULTS | options
    return options | {"coding": (CODINGS | {None: coding_of(None)})[options["coding"]]}


def formula(text, data, **options):
    env = patsy.EvalEnvironment.capture(1)
    # Products stay as patsy makes them. test_interactions.py has their centring.
    with patch("spar_glm._design.training.builder.centred", lambda *layouts: layouts[:2]):
        return design_from_formula(text, data, env=env, **_arguments(options))


def arrays(endog, exog, **options):
    return design_from_arrays(endog, exog, **_arguments(options))


def frame(n=24):
    """A response, three positive numbers and two crossed text columns."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.uniform(1, 3, (n, 4)), columns=["y", "a", "b", "c"])
    return numbers.assign(g=np.resize(["p", "q", "r"], n), h=np.resize(["u", "v"], n))


def names(design):
    return design.encoder.exog_names.tolist()


def kept(design):
    return np.asarray(design.exog, dtype=float)[design.rows]


def encoded(encoder, data, **options):
    new = encoder.encode(data, np.arange(encoder.n_exog), **options)
    return np.asarray(new.exog[:, new.columns], dtype=float)


def read_encoder(state, functions=None):
    with refusing("damaged ({})"):
        return encoder_schema(functions or {}).read(Encoder, state)


def write_encoder(encoder):
    """As `save` does, which reads it back."""
    state = encoder_schema({}).write(Encoder, encoder)
    with refusing("cannot be saved ({})"):
        encoder_schema(functions_in(encoder)).read(Encoder, state)
    return state
