"""The results of classes and of several responses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from scipy.special import softmax
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, ExtrapolationWarning, RidgeMember, families
from tests.oracles import assert_close
from tests.support import METHODS, model_of, wide

UNPENALISED = {"draws": [(range(3), np.eye(3))], "member": RidgeMember(0), "threshold": 0}


def predictors(n=45, p=60):
    x = wide(n, p)[1] + 2
    return pd.DataFrame(x, [f"row {i}" for i in range(n)], [f"g{j}" for j in range(p)])


def signals(x):
    return x.iloc[:, :3] - 2 + np.random.default_rng(1).gumbel(size=(len(x), 3))


def labels(x):
    return signals(x).set_axis(["b", "c", "a"], axis=1).idxmax(axis=1).rename("kind")


def responses(x):
    return signals(x).set_axis(["water", "fat", "ash"], axis=1) * [1, 100, 0.01]


def fitted(method, *arguments, **options):
    settings = {"fit_cv": {"cv": 3, "n_models": (3, 6)}, "fit": {"n_models": 6}}
    model = SPARGLM.from_arrays(*arguments, **options)
    return getattr(model, method)(rng=0, **settings.get(method, {"cv": 3}))


def by_output(results, new):
    """Every result that has a column for each output."""
    tables = [results.params, results.screening_coef, results.intercept.to_frame().T]
    tables += [results.predict(new), results.predict(new, which="linear")]
    tables += [results.fittedvalues, results.resid_response]
    tables += [results.coef_table(5)[name].unstack() for name in ("coef", "std_coef", "q95")]
    for members in (results.model_params, results.predict_models(new)):
        tables.append(members.xs(0, axis=1, level="member"))
    return tables if results.cv_predictions is None else [*tables, results.cv_predictions]


def test_classes_are_those_of_mnlogit():
    x = predictors(120, 3)
    y, design = labels(x), sm.add_constant(x)
    ours = SPARGLM.from_arrays(y, x, families.Multinomial()).fit(**UNPENALISED)
    theirs = sm.MNLogit(y, design).fit(disp=False, tol=1e-12)
    assert list(ours.classes) == list(ours.params.columns) == ["a", "b", "c"]
    assert_close(ours.params.sub(ours.params["a"], axis=0)[["b", "c"]], theirs.params, 1e-5)
    assert_close(ours.params.mean(axis=1) + 1, np.ones(4))
    assert_close(ours.predict(x), theirs.predict(design), 1e-5)
    assert ours.predict(x, which="class").tolist() == ours.predict(x).idxmax(axis=1).tolist()
    assert ours.deviance == pytest.approx(-2 * theirs.llf)
    assert np.square(ours.resid_deviance).to_numpy().sum() == pytest.approx(ours.deviance)
    assert_close(ours.resid_response, pd.get_dummies(y) - ours.fittedvalues)


@pytest.mark.parametrize("family", [F.Gaussian(), F.Poisson(), F.Gamma(F.links.Log())])
def test_several_responses_are_a_glm_each(family):
    x, rng = predictors(60, 4), np.random.default_rng(0)
    y = pd.DataFrame(1 + rng.poisson(np.exp(0.3 * x.iloc[:, :2]) * [1, 30]), x.index, ["u", "v"])
    offset, weights = np.linspace(0, 1, 60), np.linspace(2, 1, 60)
    extras = {"offset": offset, "var_weights": weights}
    model = SPARGLM.from_arrays(y, x.iloc[:, 1:], family, unpenalized=x[["g0"]], **extras)
    ours, new = model.fit(**UNPENALISED), {"offset": 2 * offset, "unpenalized": x[["g0"]]}
    for name in y:
        theirs = sm.GLM(y[name], design := sm.add_constant(x), family, **extras).fit(tol=1e-13)
        for figure in ("params", "fittedvalues", "resid_pearson", "resid_deviance"):
            assert_close(getattr(ours, figure)[name], getattr(theirs, figure), 1e-5)
        for which in ("mean", "linear"):
            expected = theirs.predict(design, offset=2 * offset, which=which)
            assert_close(ours.predict(x, which=which, **new)[name], expected, 1e-5)
            assert_close(ours.predict_models(x, which=which, **new)[name][0], expected, 1e-5)


def test_validation_rows_of_several_responses_get_their_offset():
    x = predictors()
    y, offset = responses(x), np.linspace(0, 3, 45)
    model = SPARGLM.from_arrays(y, x, offset=offset)
    again = model.fit(validation=(y, x, {"offset": offset}), n_models=3, rng=0)
    assert_close(again.tuning, model.fit(n_models=3, rng=0).tuning)


@pytest.mark.parametrize("method", METHODS)
def test_renaming_classes_only_permutes_the_results(method):
    x, names = predictors(), {"a": 30, "b": 10, "c": 20}
    first = fitted(method, labels(x), x, families.Multinomial())
    second = fitted(method, labels(x).map(names), x, families.Multinomial())
    for one, other in zip(by_output(first, x), by_output(second, x), strict=True):
        assert one.index.equals(other.index)
        assert_close(other[[30, 10, 20]], one[["a", "b", "c"]], 1e-5)
    assert second.predict(x, which="class").equals(first.predict(x, which="class").map(names))


@pytest.mark.parametrize("method", METHODS)
def test_reordering_and_rescaling_responses_does_only_that(method):
    x, factors = predictors(), pd.Series({"water": 1e4, "fat": 1, "ash": 1})
    first = fitted(method, y := responses(x), x)
    second = fitted(method, (y * factors).iloc[:, ::-1], x)
    for one, other in zip(by_output(first, x), by_output(second, x), strict=True):
        assert one.index.equals(other.index)
        for name, factor in factors.items():
            assert_close(other[name] / factor, one[name], 1e-6)
    frames = [results.get_prediction(x).summary_frame(0.2) for results in (first, second)]
    for name, factor in factors.items():
        assert_close(frames[1][name] / factor, frames[0][name], 1e-6)


@pytest.fixture(scope="module")
def classes():
    return fitted("fit_cv", labels(predictors()), predictors(), families.Multinomial())


@pytest.fixture(scope="module")
def several():
    return fitted("fit_cv", responses(predictors()), predictors())


def test_each_output_is_the_average_of_its_members(classes, several):
    x = predictors()
    for results in (classes, several):
        members, design = results.model_params, sm.add_constant(x).to_numpy()
        assert members.columns.names == [results.params.columns.name, "member"]
        for name in results.params:
            assert_close(members[name] @ results.model_weights, results.params[name])
        assert_close(results.predict(x, which="linear"), design @ results.params)
        assert_close(results.predict_models(x, which="linear"), design @ members)
        assert_close(results.intercept, results.params.loc["Intercept"])
        assert results.n_active == results.params.iloc[1:].any(axis=1).sum()


def test_the_table_has_the_outputs_of_a_term_together(several):
    x, table = predictors(), several.coef_table()
    assert table.index.names == ["term", "response"]
    terms = table.index.unique("term")
    assert_close(table["coef"], several.params.loc[terms].to_numpy().ravel())
    standardised = several.params.loc[terms[1:]].mul(x.std()[terms[1:]], axis=0)
    assert_close(table["std_coef"].iloc[3:], standardised.to_numpy().ravel())
    assert np.square(standardised / responses(x).std()).sum(axis=1).is_monotonic_decreasing
    assert several.coef_table(4).equals(table.iloc[3:15])
    assert table.loc[terms[1]].index.tolist() == ["water", "fat", "ash"]
    assert several.coef_table(0).shape == (0, 10)


def test_each_response_has_intervals(several):
    x = predictors()
    prediction, y = several.get_prediction(x), responses(x)
    frame = prediction.summary_frame(0.1)
    for name in y:
        mean, lower, upper = frame[name].to_numpy().T
        assert_close(mean, several.predict(x)[name])
        assert y[name].between(lower, upper).mean() > 0.85
        assert (upper - lower).mean() < 5 * y[name].std()
    assert_array_equal(prediction.conf_int(True, 0.1)[:, 1], frame["fat"].iloc[:, 1:])


@pytest.mark.parametrize("average", ["link", "response"])
def test_the_median_of_the_members_still_gives_probabilities(classes, average):
    x, median = predictors(), classes.select(aggregate="median", average=average, threshold=0)
    assert_close(median.params.sum(axis=1) + 1, np.ones(61))
    assert_close(median.fittedvalues.sum(axis=1), np.ones(45))
    assert_close(median.predict(x), softmax(median.predict(x, which="linear"), axis=1))
    if average == "link":
        assert_close(median.predict(x, which="linear"), sm.add_constant(x).values @ median.params)


def test_classes_have_no_intervals(classes):
    with pytest.warns(UserWarning, match="No prediction intervals: the response is a class"):
        frame = classes.get_prediction().summary_frame()
    assert_close(frame.xs("mean", axis=1, level=1), classes.fittedvalues)


def test_arrays_give_arrays():
    x = predictors().to_numpy()
    results = fitted("fit", labels(predictors()).to_numpy(), x, families.Multinomial())
    assert results.predict(x[:5]).shape == results.fittedvalues[:5].shape == (5, 3)
    assert results.predict_models(x[:5]).shape == (5, 3, 6)
    assert results.predict(x[:0]).shape == (0, 3)
    expected = results.classes.to_numpy()[results.predict(x).argmax(axis=1)]
    assert_array_equal(results.predict(x, which="class"), expected)


def test_a_row_with_a_hole_has_no_class(classes):
    new = predictors()[:3].copy()
    new.iloc[1] = np.nan
    assert classes.predict(new, which="class").isna().tolist() == [False, True, False]


def test_an_extrapolation_of_several_responses_names_its_column(several):
    new, leading = predictors(), several.coef_table(1).index[0][0]
    new.loc["row 2", leading] = 1e4
    with pytest.warns(ExtrapolationWarning, match=f"row 'row 2'.*'{leading}'"):
        several.predict(new)


def test_a_binary_response_has_classes_too():
    model, y, x = model_of("binomial")
    results = model.fit(n_models=3, rng=0)
    assert_array_equal(results.predict(x, which="class"), results.predict(x) > 0.5)
    named = SPARGLM.from_arrays(np.where(y, "yes", "no"), x, F.Binomial()).fit(n_models=3, rng=0)
    assert list(named.classes) == ["no", "yes"]
    assert_array_equal(named.predict(x, which="class") == "yes", results.predict(x) > 0.5)


def test_the_names_of_another_kind_are_refused(several):
    assert not hasattr(several, "classes")
    assert not hasattr(several, "baseline_hazard")
    with pytest.raises(ValueError, match='which="class" needs a response of classes'):
        several.predict(which="class")
    with pytest.raises(ValueError, match="predict_survival needs a Cox model"):
        several.predict_survival()


def test_an_estimated_dispersion_belongs_to_the_results():
    x = predictors(80, 10)
    y = np.random.default_rng(0).negative_binomial(3, 3 / (3 + np.exp(1 + 0.5 * x["g0"])))
    results = fitted("fit_cv", y, x, families.NegativeBinomial())
    alpha, mu = results.family.alpha, results.fittedvalues
    assert 0.15 < alpha < 0.7
    assert results.select(rule="1se").family.alpha == alpha
    assert_close(results.resid_pearson, (y - mu) / np.sqrt(mu + alpha * mu**2))
