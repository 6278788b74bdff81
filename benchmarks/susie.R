# Usage: susie.R FILE N P RUNS EFFECTS
# FILE is as run_script in glmnet.py writes it, with a response for each run. It is overwritten
# with, for each run, the seconds taken and then the number of each column's 90% credible set, or 0.
suppressMessages(library(susieR))
given <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(given[-1])
n <- sizes[1]
p <- sizes[2]

file <- file(given[1], "rb")
y <- matrix(readBin(file, "double", n * sizes[3]), n)
x <- matrix(readBin(file, "double", n * p), n)
close(file)

found <- apply(y, 2, function(own) {
  seconds <- system.time(fit <- suppressWarnings(susie(x, own, L = sizes[4], coverage = 0.9)))
  sets <- numeric(p)
  for (k in seq_along(fit$sets$cs)) sets[fit$sets$cs[[k]]] <- k
  c(seconds[["user.self"]], sets)
})
writeBin(as.double(found), given[1])
