"""Draw the manual's pictures from simulated data, FTIR and DARWIN: python figures.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
import statsmodels.api as sm

from spar_glm import SPARGLM, datasets, families


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    poisson = sm.families.Poisson()
    sim = datasets.simulate(
        poisson, n=200, p=1000, covariance="autocorrelated", sparsity="sparse", rng=0
    )
    model = SPARGLM("y ~ .", sim.train, family=poisson)
    res = model.fit_cv(rng=0)
    rivals = [poisson, sm.families.Gaussian(), sm.families.NegativeBinomial(alpha=0.5)]

    log_link = sm.families.Gaussian(sm.families.links.Log())
    oil = SPARGLM("duration ~ .", datasets.load_ftir(), log_link).fit_adaptive(rng=0)
    profile = oil.plot_profile()
    profile.axes[0].set_xlabel("Wavenumber (1/cm)")

    darwin = SPARGLM("Q('class') ~ . - ID", datasets.load_darwin(), sm.families.Binomial())
    writing = darwin.fit_adaptive(nonlinear=True, cv=5, rng=0)

    signal = sim.linear_predictor(sim.train).to_numpy()
    rng = np.random.default_rng(0)
    death, end = 30 * rng.exponential(np.exp(2 * (signal.mean() - signal))), rng.uniform(0, 80, 200)
    times = np.c_[np.minimum(death, end), death <= end]
    cox = SPARGLM.from_arrays(times, sim.train.drop(columns="y"), families.Cox())

    cohort = datasets.simulate(sm.families.Binomial(), n=120, p=200, sparsity=5, n_test=600, rng=0)
    cases = SPARGLM("y ~ .", cohort.train, sm.families.Binomial()).fit_adaptive(rng=0)

    figures = {
        "predictions": writing.plot_predictions(),
        "survival": cox.fit_adaptive(cv=5, rng=0).plot_predictions(),
        "profile": profile,
        "effect": writing.plot_effect(writing.effects(top=1).index[0]),
        "coefs": res.select(n_models=50, threshold=0).plot_coefs(),
        "coef_distribution": res.plot_coef_distribution(top=12),
        "tuning": res.plot_tuning(),
        "comparison": model.compare_families(rivals, repeats=1, rng=0).plot(),
        "decision": cases.plot_predictions("decision", data=cohort.test),
        "explanation": cases.plot_explanation(cohort.test.iloc[0]),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
