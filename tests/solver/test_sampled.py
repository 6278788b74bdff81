"""A very tall ridge fit estimates its Hessians from some rows. Here that starts at small sizes."""

import numpy as np
import pytest

from spar_glm._solver import Sampled, systems
from spar_glm._support import numerics
from tests.kinds import KINDS, data_of, extras_of, model_for
from tests.oracles import assert_close
from tests.solver.test_deferred import both_ridges


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("gaussian", "several")])
def test_sampled_hessians_reach_the_exact_fit(kind, monkeypatch):
    monkeypatch.setattr(systems, "_LEAST_SAMPLED", 10)
    with numerics():
        ridges = both_ridges(model_for(kind, *data_of(kind, 600, 12), **extras_of(kind, 600)))
        fits = [own.at_penalty(1e-3 * own.natural_penalty, None, 1e-12) for own in ridges]
    assert [isinstance(fit.system, Sampled) for fit in fits] == [True, False]
    assert fits[0].converged
    assert_close(fits[0].coef[:, 1:], fits[1].coef[:, 1:], 1e-5)


def test_the_sample_follows_the_curvature():
    design, curvature = np.random.default_rng(0).normal(size=(3, 1000)), np.zeros(1000)
    curvature[[3, 500, 998]] = 1, 2, 3
    hessian = Sampled([design], 1, 0.0)._hessian(design, curvature)
    assert_close(hessian, design * curvature @ design.T)
