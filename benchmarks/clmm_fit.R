# Fit ordinal::clmm to y ~ x + (1 | g), with y cut at its deciles.
# Prints the slope, the groups' standard deviation and the seconds that the fit took.
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$band <- cut(rows$y, quantile(rows$y, 0:10 / 10), include.lowest = TRUE, ordered_result = TRUE)
rows$g <- factor(rows$g)
suppressMessages(library(ordinal))
seconds <- system.time(fit <- clmm(band ~ x + (1 | g), data = rows, Hess = TRUE))[["user.self"]]
cat(coef(fit)[["x"]], sqrt(VarCorr(fit)$g[1]), seconds, "\n")
