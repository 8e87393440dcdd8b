# Fit y ~ x + ff(w), as benchmarks/speed.py wrote it to a folder, by bam(discrete = TRUE).
# Usage: Rscript bam_discrete.R FOLDER RATE. Prints the seconds that the fit alone took.
#
# That method gains by knowing a design's margins, so it cannot take the finished design. Each margin
# is given as a table with a row for each subject or threshold, which is the most it can be told.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
read_table <- function(name) unname(as.matrix(read.table(file.path(arguments[1], name))))

smooth.construct.table.smooth.spec <- function(object, data, knots) {
  class(object) <- "table.smooth"
  object$X <- Predict.matrix(object, data)
  object$bs.dim <- object$df <- ncol(object$X)
  object$S <- list(diag(object$xt$roughness))
  object$rank <- sum(object$xt$roughness > 0)
  object$null.space.dim <- object$bs.dim - object$rank
  object$C <- matrix(0, 0, object$bs.dim)
  object$side.constrain <- FALSE
  object
}
Predict.matrix.table.smooth <- function(object, data) object$xt$rows[round(data[[object$term]]), ]
margin <- function(name) {
  table <- read_table(name)
  list(roughness = table[1, ], rows = table[-1, ])
}
intercept <- margin("intercept")
along_y <- margin("along_y")
curve <- margin("curve")

cells <- expand.grid(threshold = seq_len(nrow(along_y$rows)), subject = seq_len(nrow(curve$rows)))
cells$z <- as.vector(t(read_table("indicators")))
cells$x <- read_table("x")[cells$subject]
cells$rate <- as.numeric(arguments[2])
formula <- z ~ s(threshold, bs = "table", xt = intercept) - 1 +
  s(threshold, by = x, bs = "table", xt = along_y) +
  ti(subject, threshold, bs = "table", xt = list(curve, along_y), mc = c(0, 0), np = FALSE)
# Weights that are not whole numbers make binomial() warn, and are what is meant here.
seconds <- system.time(fit <- suppressWarnings(
  bam(formula, binomial(), cells, weights = rate, discrete = TRUE)
))[["elapsed"]]
writeBin(as.vector(fitted(fit)), file.path(arguments[1], "fitted"))
cat(seconds)
