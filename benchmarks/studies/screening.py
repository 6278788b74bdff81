"""Study 1: how well each screening recovers the true coefficients, and the penalties chosen."""

import numpy as np
import pandas as pd

from spar_glm import MarginalScreening, RidgeScreening

from ..common import FAMILIES, show
from . import pictures
from .design import Replicate, Setting
from .methods import RIDGES, fitted
from .runs import Lines, means, run, study_parser

SCREENINGS = {
    **{name: RidgeScreening(**options) for name, options in RIDGES.items()},
    **{f"λ = {penalty}": RidgeScreening(penalty=penalty) for penalty in (10, 1, 0.1, 0.01)},
    "marginal GLM": MarginalScreening(),
}
# The mean penalties in the paper's appendix.
PUBLISHED = pd.DataFrame(
    {
        "Gaussian": [28.435, 10.065, 2.695, 0.246],
        "logit": [9.993, 0.677, 0.094, 0.001],
        "Poisson": [580.668, 77.657, 16.759, 0.791],
        "Gaussian-log": [1458.825, 1448.049, 345.963, 23.346],
    },
    ["cross-validated", "ratio 0.8", "ratio 0.95", "ratio 0.999"],
)


def replicate(setting: Setting, number: int) -> Lines:
    """Each screening's penalty, and its correlation with the truth over the active predictors."""
    data, lines = Replicate(setting, number), []
    model, truth = data.model(), data.truth.coef.to_numpy()
    for name, screening in SCREENINGS.items():
        fit = fitted(model, number, n_models=1, threshold=0, screening=screening)
        assert fit.screening_coef is not None
        correlation = np.corrcoef(truth[truth != 0], fit.screening_coef[truth != 0])[0, 1]
        lines.append(data.label(name) | {"correlation": correlation, "λ": fit.screening_penalty})
    return lines


def penalties(results: pd.DataFrame) -> pd.DataFrame:
    """The mean penalties, with the paper's in brackets."""
    ours = means(results, "λ", "method", "family").loc[PUBLISHED.index, PUBLISHED.columns]
    return pd.DataFrame(
        {
            family: ours[family].map("{:.4g}".format) + PUBLISHED[family].map(" ({:.4g})".format)
            for family in PUBLISHED
        }
    )


def main() -> None:
    """Run the study."""
    options = study_parser(__doc__)
    options.add_argument("--replicates", type=int, default=30)
    given = options.parse_args()
    settings = [Setting(name).small() if given.quick else Setting(name) for name in FAMILIES]
    count = 1 if given.quick else given.replicates
    jobs = [(setting, number) for number in range(count) for setting in settings]
    results = run("screening", replicate, jobs, given)
    print(f"Replicates: {count}")
    show("Screening correlation", means(results, "correlation", "method", "family"), given.output)
    show("Screening penalties", penalties(results), given.output)
    ratios = [name for name in RIDGES if name.startswith("ratio")]
    path = given.output / "study_screening.png"
    pictures.replicates(results, {"correlation": "correlation"}, ratios, path)


if __name__ == "__main__":
    main()
