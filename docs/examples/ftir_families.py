"""Which family suits the FTIR spectra? Needs SPAR_GLM_DATA, or the extra `datasets`."""

from statsmodels.genmod.families import Gamma, Gaussian, Poisson, links

from spar_glm import SPARGLM, datasets

model = SPARGLM("duration ~ .", datasets.load_ftir())
families = [Gaussian(links.Log()), Gaussian(), Poisson(), Gamma(links.Log())]
print(model.compare_families(families, repeats=1, rng=0).summary())
