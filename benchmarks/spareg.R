# Usage: spareg.R FILE N P FAMILY
# FILE holds y, then x by columns. It is overwritten with the seconds that one fit takes.
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
numbers <- readBin(given[1], "double", n * (p + 1))
family <- switch(given[4], Gaussian = gaussian(), logit = binomial(), Poisson = poisson())
x <- matrix(numbers[-(1:n)], n, p)
# The paper's method. By default, spar() does no screening.
screening <- spareg::screen_glmnet(reuse_in_rp = TRUE)
took <- system.time(spareg::spar(x, numbers[1:n], family = family, screencoef = screening))
writeBin(took[["elapsed"]], given[1])
