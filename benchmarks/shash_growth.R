# Held-out quantiles of head circumference from mgcv's shash family, for benchmarks/centiles.py.
# Usage: Rscript shash_growth.R FILE, with the columns head, age and fold. Prints a line a row.
suppressMessages(library(mgcv))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$root <- rows$age^0.33
z <- qnorm(c(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95))
found <- matrix(NA, nrow(rows), length(z))
for (fold in unique(rows$fold)) {
  held <- rows$fold == fold
  formulas <- list(head ~ s(root, k = 20), ~ s(root), ~1, ~1)
  parts <- predict(gam(formulas, family = shash, data = rows[!held, ]), rows[held, ])
  sigma <- exp(parts[, 2]) + 0.01
  delta <- exp(parts[, 4])
  found[held, ] <- parts[, 1] + delta * sigma * sinh(outer(parts[, 3], asinh(z), "+") / delta)
}
write.table(found, row.names = FALSE, col.names = FALSE)
