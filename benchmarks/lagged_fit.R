# mgcv's distributed-lag fits, for benchmarks/chicago.py. Usage: Rscript lagged_fit.R CSV K COLD HEAT MILD.
# Prints the seconds of a fit of the mean; the effects of cold and of heat on it, with their errors;
# and the seconds of a fit of the whole distribution, to indicators at 20 thresholds.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
k <- as.numeric(arguments[2])
exposures <- as.numeric(arguments[3:5])
table <- read.csv(arguments[1], stringsAsFactors = TRUE)
days <- as.list(table[-(1:21), ])
days$history <- embed(table$temp, 22)
days$lag <- col(days$history) - 1
terms <- ~ s(time, k = k, bs = "cr") + dow + te(history, lag, k = c(8, 7))
cat(system.time(
  fit <- bam(update(terms, death ~ .), quasipoisson(), days, discrete = TRUE)
)[["elapsed"]], "\n")
at <- function(exposure) {
  days$history[] <- exposure
  columns <- predict(fit, days, type = "lpmatrix", discrete = FALSE)
  means <- drop(exp(columns %*% coef(fit)))
  c(mean(means), colMeans(columns * means))
}
mild <- at(exposures[3])
for (exposure in exposures[1:2]) {
  change <- at(exposure) - mild
  cat(change[1], sqrt(change[-1] %*% vcov(fit) %*% change[-1]), "\n")
}

thresholds <- quantile(days$death, 1:20 / 21)
row <- rep(seq_along(days$death), each = length(thresholds))
cells <- lapply(days, function(part) if (is.matrix(part)) part[row, ] else part[row])
cells$y <- rep(thresholds, length(days$death))
cells$z <- as.numeric(cells$death <= cells$y)
cat(system.time(
  bam(update(terms, z ~ s(y) + .), binomial(), cells, discrete = TRUE)
)[["elapsed"]], "\n")
