# Usage: spareg.R FILE N P FAMILY
# FILE holds y, then x by columns. It is overwritten with the seconds that one fit takes.
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
numbers <- readBin(given[1], "double", n * (p + 1))
family <- switch(given[4], Gaussian = gaussian(), logit = binomial(), Poisson = poisson())
took <- system.time(spareg::spar(matrix(numbers[-(1:n)], n, p), numbers[1:n], family = family))
writeBin(took[["elapsed"]], given[1])
