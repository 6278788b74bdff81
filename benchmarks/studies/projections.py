"""Study 2: the error of a GLM on one projection of all columns to n / 4 dimensions."""

from spar_glm import DataDrivenCW, FixedScreening, GaussianProjection, RidgeScreening, SignCW

from ..common import CANONICAL, FAMILIES, show
from ..glmnet import has_r_package
from . import pictures
from .competitors import penalised
from .design import Replicate, Setting
from .methods import RIDGES, estimated
from .runs import Lines, means, run, study_parser

MEASURES = {"error": "prediction error", "rMSLE": "rMSLE"}


def replicate(setting: Setting, number: int, glmnet: bool) -> Lines:
    """Score one projection of each kind, and glmnet's fits if asked."""
    data = Replicate(setting, number)
    oracle = FixedScreening(data.truth.coef.to_numpy() * data.rows.x.std(axis=0), size="all")
    everything = FixedScreening([1.0] * setting.p, size="all")
    kinds = {
        "true coefficients": (oracle, DataDrivenCW),
        **{name: (RidgeScreening(**own, size="all"), DataDrivenCW) for name, own in RIDGES.items()},
        "random signs": (everything, SignCW),
        "Gaussian entries": (everything, GaussianProjection),
    }
    model, one = data.model(), {"n_models": 1, "threshold": 0}
    estimates = {
        name: estimated(model, number, **one, screening=screening, projection=kind(setting.n // 4))
        for name, (screening, kind) in kinds.items()
    }
    if glmnet:
        estimates |= penalised(data, ["ridge", "elastic net", "adaptive lasso"])
    return [data.score(name, estimate) for name, estimate in estimates.items()]


def main() -> None:
    """Run the study."""
    options = study_parser(__doc__)
    options.add_argument("--replicates", type=int, default=30)
    options.add_argument("--glmnet", type=int, default=8, help="replicates with glmnet")
    options.add_argument("--slow", type=int, default=2, help="the same for non-canonical links")
    given = options.parse_args()
    if given.quick:
        settings, count = [Setting("logit").small()], 1
    else:
        settings, count = [Setting(name) for name in FAMILIES], given.replicates
    glmnet = has_r_package("glmnet")
    jobs = [
        (s, number, glmnet and number < (given.glmnet if s.family in CANONICAL else given.slow))
        for number in range(count)
        for s in settings
    ]
    results = run("projections", replicate, jobs, given)
    counts = results.pivot_table("replicate", "method", "family", "count", sort=False)
    show("Projection replicates", counts, given.output)
    for measure, label in MEASURES.items():
        show(f"Projection {label}", means(results, measure, "method", "family"), given.output)
    pictures.replicates(results, MEASURES, RIDGES, given.output / "study_projections.png")


if __name__ == "__main__":
    main()
