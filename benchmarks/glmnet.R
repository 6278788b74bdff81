# Usage: glmnet.R FILE N P FAMILY SEED Y_COLUMNS dense|sparse N_PENALTIES LAST_RATIO PATIENCE ALPHA...
# FILE is as run_script in glmnet.py writes it. It is overwritten with, for each alpha, Inf, the
# seconds taken and the coefficients at lambda.min. A fit that ran out of patience has none.
suppressMessages(library(glmnet))
given <- commandArgs(trailingOnly = TRUE)
n <- as.integer(given[2])
p <- as.integer(given[3])
patience <- as.numeric(given[10])

file <- file(given[1], "rb")
read <- function(size) readBin(file, "double", size)
y <- drop(matrix(read(n * as.integer(given[6])), n))
if (given[7] == "sparse") {
  starts <- read(p + 1)
  rows <- read(starts[p + 1])
  x <- Matrix::sparseMatrix(rows, p = starts, x = read(length(rows)), dims = c(n, p), index1 = FALSE)
} else {
  x <- matrix(read(n * p), n, p)
}
close(file)

family <- switch(given[4],
  Gaussian = "gaussian", logit = "binomial", Poisson = "poisson",
  cloglog = binomial("cloglog"), `Gaussian-log` = gaussian("log"),
  classes = "multinomial", several = "mgaussian", Cox = "cox"
)
# glmnet refuses a time of 0, and only the order of the times matters.
if (given[4] == "Cox") y <- cbind(time = y[, 1] + 1, status = y[, 2])

# R loads code on first use, which should not count as glmnet's time.
invisible(cv.glmnet(x[, 1:min(20, p)], y, family = family, nlambda = 3, lambda.min.ratio = 0.5))

results <- lapply(as.numeric(given[-(1:10)]), function(alpha) {
  set.seed(as.integer(given[5]))
  invisible(gc())
  start <- proc.time()[["elapsed"]]
  took <- function() proc.time()[["elapsed"]] - start
  setTimeLimit(elapsed = patience)
  fit <- tryCatch(
    cv.glmnet(x, y,
      family = family, alpha = alpha,
      nlambda = as.integer(given[8]), lambda.min.ratio = as.numeric(given[9])
    ),
    error = function(error) if (took() < patience) stop(error)
  )
  setTimeLimit()
  c(Inf, took(), if (!is.null(fit)) lapply(c(coef(fit, s = "lambda.min")), as.vector))
})
writeBin(unlist(results, use.names = FALSE), given[1])
