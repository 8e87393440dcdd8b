# Quantiles with 90% bands from mgcv's shash family, for the data sets of benchmarks/spread_shape.py.
# Usage: Rscript shash_fit.R FOLDER... Each has train.csv, new.csv and terms, and gets found.csv.
suppressMessages(library(mgcv))
tau <- c(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
set.seed(0)
for (folder in commandArgs(trailingOnly = TRUE)) try({
  terms <- readLines(file.path(folder, "terms"))
  formulas <- list(as.formula(paste("y ~", terms)), as.formula(paste("~", terms)), ~1, ~1)
  fit <- suppressWarnings(gam(formulas, family = shash, data = read.csv(file.path(folder, "train.csv"))))
  X <- predict(fit, read.csv(file.path(folder, "new.csv")), type = "lpmatrix")
  draws <- t(rbind(coef(fit), rmvn(400, coef(fit), vcov(fit))))
  parts <- lapply(attr(X, "lpi"), function(j) X[, j, drop = FALSE] %*% draws[j, , drop = FALSE])
  sigma <- exp(parts[[2]]) + 0.01
  delta <- exp(parts[[4]])
  found <- lapply(qnorm(tau), function(z) {
    q <- parts[[1]] + delta * sigma * sinh((asinh(z) + parts[[3]]) / delta)
    cbind(q[, 1], t(apply(q[, -1], 1, quantile, c(0.05, 0.95))))
  })
  write.csv(do.call(rbind, found), file.path(folder, "found.csv"), row.names = FALSE)
})
