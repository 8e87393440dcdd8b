# Fit a design that benchmarks/speed.py wrote to a folder, by mgcv's REML.
# Usage: Rscript mgcv_fit.R FOLDER gam|bam RATE. Prints the seconds that the fit alone took.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
read_doubles <- function(name) {
  path <- file.path(arguments[1], name)
  readBin(path, "double", file.size(path) / 8)
}
z <- read_doubles("indicators")
X <- matrix(read_doubles("design"), nrow = length(z), byrow = TRUE)
diagonals <- matrix(read_doubles("penalties"), nrow = ncol(X))
penalties <- lapply(seq_len(ncol(diagonals)), function(j) diag(diagonals[, j]))
rate <- rep(as.numeric(arguments[3]), length(z))
engine <- match.fun(arguments[2])
# Weights that are not whole numbers make binomial() warn, and are what is meant here.
seconds <- system.time(fit <- suppressWarnings(engine(
  z ~ X - 1, family = binomial(), weights = rate, paraPen = list(X = penalties), method = "REML"
)))[["elapsed"]]
writeBin(as.vector(fitted(fit)), file.path(arguments[1], "fitted"))
cat(seconds)
