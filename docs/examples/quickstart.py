"""Fit simulated counts with 2000 predictors, and predict new rows. Runs offline."""

import statsmodels.api as sm

from spar_glm import SPARGLM, datasets, metrics

data = datasets.simulate(sm.families.Poisson(), n=200, p=2000, sparsity="sparse", rng=0)
model = SPARGLM("y ~ .", data.train, family=sm.families.Poisson())
print(model.fit_adaptive(rng=0).summary(top=5))

for method in (model.fit, model.fit_cv, model.fit_adaptive):
    predicted = method(rng=0).predict(data.test)
    error = metrics.rmspe(data.test["y"], predicted, data.train["y"])
    print(f"{method.__name__:>12}: test error {error:.2f} times that of the plain mean")
