# Usage: Rscript mclust.R X.csv G task. X is standardized, and has no header.
# "quality" prints each row's cluster and its held-out log density, with row i in fold i mod 5.
# "clusters" leaves the densities NA. "time" prints the seconds of the default table.
# "chosen" is "clusters" with the number of components chosen by BIC, up to G.
suppressMessages(library(mclust))
arguments <- commandArgs(trailingOnly = TRUE)
X <- as.matrix(read.csv(arguments[1], header = FALSE))
G <- as.integer(arguments[2])
set.seed(0)
if (arguments[3] == "time") {
  cat(system.time(Mclust(X, verbose = FALSE))[["elapsed"]], "\n")
  quit()
}
# The two structures that need an inner iteration take too long on larger tables.
models <- setdiff(mclust.options("emModelNames"), if (length(X) > 4000) c("EVE", "VVE"))
if (arguments[3] == "chosen") G <- seq_len(G)
fit <- function(rows) Mclust(rows, G = G, modelNames = models, verbose = FALSE)
fold <- (seq_len(nrow(X)) - 1) %% 5
density <- rep(NA, nrow(X))
for (k in if (arguments[3] == "quality") 0:4) {
  model <- fit(X[fold != k, ])
  density[fold == k] <- dens(
    data = X[fold == k, ], modelName = model$modelName, parameters = model$parameters,
    logarithm = TRUE
  )
}
write.table(cbind(fit(X)$classification, density), sep = ",", row.names = FALSE, col.names = FALSE)
