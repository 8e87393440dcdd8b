# Fit lme4's models, for benchmarks/groups_survival.py. Each line of input has a CSV file, a tab and
# a formula. Each line of output has the maximum log-likelihood, and REML's last slope and its error.
suppressMessages(library(lme4))
for (line in strsplit(readLines("stdin"), "\t")) {
  rows <- read.csv(line[1])
  mixed <- grepl("|", line[2], fixed = TRUE)
  fit <- suppressMessages((if (mixed) lmer else lm)(as.formula(line[2]), rows))
  most <- logLik(if (mixed) refitML(fit) else fit)
  cat(sprintf("%.10g", c(most, tail(coef(summary(fit)), 1)[1:2])), "\n")
}
