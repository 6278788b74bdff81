# Usage: glmnet.R FILE N P FAMILY SEED ALPHA...
# FILE holds y, then x by columns. It is overwritten with, for each alpha, the seconds taken and
# the coefficients at lambda.min and at lambda.1se.
suppressMessages(library(glmnet))
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
numbers <- readBin(given[1], "double", n * (p + 1))
y <- numbers[1:n]
x <- matrix(numbers[-(1:n)], n, p)
family <- switch(given[4],
  Gaussian = "gaussian", logit = "binomial", Poisson = "poisson",
  cloglog = binomial("cloglog"), `Gaussian-log` = gaussian("log")
)
results <- lapply(as.numeric(given[-(1:5)]), function(alpha) {
  set.seed(as.integer(given[5]))
  took <- system.time(fit <- cv.glmnet(x, y, family = family, alpha = alpha))[["elapsed"]]
  c(took, as.vector(coef(fit, s = "lambda.min")), as.vector(coef(fit, s = "lambda.1se")))
})
writeBin(unlist(results), given[1])
