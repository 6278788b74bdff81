# Usage: penalised.R FILE N P FAMILY SEED METHOD...
# FILE is read and overwritten as by ../glmnet.R. "adaptive lasso" must come after "ridge".
suppressMessages(library(glmnet))
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
data <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), n)
y <- data[, 1]
x <- data[, -1]
family <- list(
  Gaussian = "gaussian", logit = "binomial", Poisson = "poisson",
  cloglog = binomial("cloglog"), `Gaussian-log` = gaussian("log")
)[[given[4]]]

# Coefficients at lambda.min and lambda.1se. glmnet fits a family object in interpreted R, many
# times more slowly, so those get a coarser path and fewer folds.
tuned <- function(x, ...) {
  set.seed(as.integer(given[5]))
  compiled <- is.character(family)
  fit <- cv.glmnet(x, y,
    family = family, nlambda = if (compiled) 100 else 30, nfolds = if (compiled) 10 else 5, ...
  )
  as.matrix(cbind(coef(fit, s = "lambda.min"), coef(fit, s = "lambda.1se")))
}

# With p > n, glmnet's default ridge path often ends before the best penalty. A longer one is
# cheap on the principal components, which give the same fit since ridge ignores rotations.
ridge <- function() {
  z <- scale(x)
  rotation <- svd(z, nu = 0, nv = min(n - 1, ncol(x)))$v
  rotated <- tuned(z %*% rotation, alpha = 0, standardize = FALSE, lambda.min.ratio = 1e-6)
  slopes <- rotation %*% rotated[-1, ] / attr(z, "scaled:scale")
  rbind(rotated[1, ] - colMeans(x) %*% slopes, slopes)
}

# All but the n / log(n) columns most correlated with y. glmnet calls this within each fold.
screened_out <- function(x, y, ...) order(-abs(cor(x, y)))[-seq_len(n / log(n))]

# R loads code on first use, which should not count as a method's time.
invisible(coef(glmnet(x[, 1:2], y), s = 1))

results <- list()
for (method in given[-(1:5)]) {
  took <- system.time(gcFirst = FALSE, coefs <- switch(method,
    ridge = ridge(),
    lasso = tuned(x),
    `elastic net` = tuned(x, alpha = 0.75),
    `adaptive lasso` = tuned(x, penalty.factor = 1 / abs(pilot * apply(x, 2, sd))),
    SIS = tuned(x, exclude = screened_out)
  ))[["elapsed"]]
  if (method == "ridge") {
    pilot <- coefs[-1, 1]
    pilot_took <- took
  }
  results[[method]] <- c(took + if (method == "adaptive lasso") pilot_took else 0, coefs)
}
writeBin(unlist(results, use.names = FALSE), given[1])
