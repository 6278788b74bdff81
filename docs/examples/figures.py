"""Draw the manual's pictures from simulated data: python figures.py [FOLDER]."""

import sys
from pathlib import Path

import statsmodels.api as sm

from spar_glm import SPARGLM, datasets


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    poisson = sm.families.Poisson()
    sim = datasets.simulate(
        poisson, n=200, p=1000, covariance="autocorrelated", sparsity="sparse", rng=0
    )
    model = SPARGLM("y ~ .", sim.train, family=poisson)
    res = model.fit_cv(rng=0)
    families = [poisson, sm.families.Gaussian(), sm.families.NegativeBinomial(alpha=0.5)]
    figures = {
        "coefs": res.select(n_models=50, threshold=0).plot_coefs(),
        "coef_distribution": res.plot_coef_distribution(top=12),
        "tuning": res.plot_tuning(),
        "comparison": model.compare_families(families, rng=0).plot(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
