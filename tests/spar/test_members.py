import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import (
    SPARGLM,
    CorrelationScreening,
    GaussianProjection,
    Member,
    Projection,
    RidgeMember,
    RidgeScreening,
    Screening,
)
from tests.oracles import assert_close, blocks, linear, plain_member, projected, score
from tests.support import model_of, standardized, wide


@pytest.mark.parametrize(("kind", "member"), [("gaussian", None), ("poisson", RidgeMember(0))])
def test_unpenalised_members_are_plain_glms(kind, member):
    model, y, x = model_of(kind)
    results = model.fit(n_models=4, threshold=0, member=member, rng=0)
    expected = [plain_member(model.family, y, x, draw) for draw in results.draws]
    assert_close(results.model_params.T, expected, 1e-6)


@pytest.mark.parametrize("penalty", [None, 0.3])
@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("binomial", F.Binomial()),
        ("binomial", F.Binomial(L.CLogLog())),
        ("poisson", F.Poisson()),
        ("poisson", F.Gaussian(L.Log())),
        ("poisson", F.NegativeBinomial(alpha=0.5)),
    ],
)
def test_members_meet_the_optimality_conditions_of_their_penalty(kind, family, penalty):
    y, x = wide(kind=kind)
    model = SPARGLM.from_arrays(y, x, family)
    paper = RidgeScreening(deviance_ratio=0.999 if isinstance(family, F.Gaussian) else 0.8)
    results = model.fit(
        n_models=3, threshold=0, screening=paper, member=RidgeMember(penalty), rng=0
    )
    at_null = score(family, y, family.link(np.full(len(y), y.mean())))
    for draw, params in zip(results.draws, results.model_params.to_numpy().T, strict=True):
        z, back = projected(x, draw)
        gamma = np.linalg.lstsq(back, params[1:], rcond=None)[0]
        weight = penalty or 0.1 * np.abs(z.T @ at_null).max() / len(y)
        gradient = sm.add_constant(z).T @ score(family, y, linear(params, x)) / len(y)
        assert_close(gradient, np.r_[0, weight * gamma], 1e-3)


def test_singular_members_still_give_the_least_squares_fit():
    y, x = wide(p=3)
    results = SPARGLM.from_arrays(y, np.c_[x, x]).fit(draws=[(range(6), np.eye(6))], threshold=0)
    assert_close(results.fittedvalues, sm.OLS(y, sm.add_constant(x)).fit().fittedvalues)


def test_unpenalized_terms_are_neither_shrunk_nor_thresholded():
    y, x = wide(kind="poisson")
    age, exposure = 50 + 10 * x[:, :2], np.linspace(1, 2, len(y))
    model = SPARGLM.from_arrays(y, x[:, 2:], F.Poisson(), unpenalized=age, exposure=exposure)
    results = model.fit(member=RidgeMember(1e9), threshold=1e3, rng=0)
    expected = sm.GLM(y, sm.add_constant(age), F.Poisson(), exposure=exposure).fit().params
    assert results.n_active == 0
    assert_close(results.params.iloc[:3], expected, 1e-6)


class OwnScreening:
    size, select = 30, "top"

    def screen(self, data):
        return data.map_columns(lambda block: np.corrcoef(data.endog, block.T)[0, 1:])


class WholeMatrixScreening:
    def screen(self, data):
        centred = data.exog - data.exog.mean(axis=0)
        n = len(centred)
        return centred.T @ np.linalg.solve(centred @ centred.T + n * np.eye(n), data.endog)


class BorrowedScreening:
    def screen(self, data):
        return RidgeScreening().screen(data)


class OwnProjection:
    dimension = (2, 5)

    def project(self, coef, dimension, rng):
        return rng.standard_normal((dimension, len(coef)))


class OwnMember:
    def fit(self, z, data):
        return np.linalg.lstsq(np.c_[data.unpenalized, z], data.endog, rcond=None)[0]


@pytest.mark.parametrize("method", ["fit", "fit_cv"])
@pytest.mark.parametrize(
    ("protocol", "own", "twin"),
    [
        (Screening, OwnScreening(), CorrelationScreening(size=30, select="top")),
        (Screening, WholeMatrixScreening(), RidgeScreening(penalty=1)),
        (Screening, BorrowedScreening(), RidgeScreening()),
        (Projection, OwnProjection(), GaussianProjection((2, 5))),
        (Member, OwnMember(), RidgeMember()),
    ],
)
def test_a_users_component_gives_the_fit_of_its_built_in_twin(method, protocol, own, twin):
    assert isinstance(own, protocol)
    fit, kind = getattr(model_of()[0], method), protocol.__name__.lower()
    ours, theirs = (fit(n_models=5, rng=0, **{kind: part}) for part in (own, twin))
    assert_close(ours.tuning["score"], theirs.tuning["score"])
    assert_close(ours.model_params, theirs.model_params)


def test_a_component_sees_the_training_rows_alone():
    seen = []

    class Watching:
        def screen(self, data):
            seen.append(data)
            return np.ones(data.n_columns)

    y, x = wide()
    offset, folds = np.linspace(0, 1, len(y)), blocks(len(y), 2)
    SPARGLM.from_arrays(y, x, offset=offset).fit_cv(cv=folds, screening=Watching(), rng=0)
    for data, rows in zip(seen, [np.arange(len(y)), folds[0][0], folds[1][0]], strict=True):
        assert_array_equal(data.endog, y[rows])
        assert_array_equal(data.offset, offset[rows])
        assert_close(data.exog, standardized(x[rows]))


def test_an_overriding_subclass_is_called():
    class Reversed(RidgeScreening):
        def screen(self, data):
            return super().screen(data)[::-1]

    model = model_of()[0]
    expected = model.fit(rng=0).screening_coef[::-1]
    assert_close(model.fit(screening=Reversed(), rng=0).screening_coef, expected)


class Faulty:
    def screen(self, data):
        return np.ones(3)

    def project(self, coef, dimension, rng):
        return np.ones((dimension, 3))

    def fit(self, z, data):
        return np.full(1 + z.shape[1], np.nan)


@pytest.mark.parametrize("kind", ["screening", "projection", "member"])
def test_faulty_components_are_named(kind):
    model = model_of()[0]
    with pytest.raises(ValueError, match=r"Faulty\."):
        model.fit(**{kind: Faulty()})
    for wrong in (Faulty, "ridge"):
        with pytest.raises(TypeError, match=kind):
            model.fit(**{kind: wrong})
