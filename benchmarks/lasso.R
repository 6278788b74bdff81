# The lasso's test predictions at given numbers of predictors; see lasso_at_sizes in glmnet.py.
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
n <- as.integer(given[2]); p <- as.integer(given[3]); cox <- given[4] == "Cox"
train <- seq_len(as.integer(given[5]))
numbers <- matrix(readBin(given[1], "double", n * (p + 1 + cox)), n)
x <- numbers[, -seq_len(1 + cox)]
y <- if (cox) cbind(time = numbers[train, 1] + 1e-6, status = numbers[train, 2]) else factor(numbers[train, 1])
fit <- suppressWarnings(glmnet(x[train, ], y, if (cox) "cox" else "multinomial",
                               type.multinomial = "grouped", dfmax = 30, pmax = p))
at <- sapply(as.integer(given[-(1:5)]), function(size) max(which(fit$df <= size)))
writeBin(as.vector(sapply(fit$lambda[at], function(s) predict(fit, x[-train, ], s, type = "response"))), given[1])
