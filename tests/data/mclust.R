# Reference values for the fourteen structures, from R's mclust. In this folder:
#   Rscript mclust.R
suppressMessages(library(mclust))
set.seed(1)
group <- rep(1:3, c(70, 50, 40))
x <- do.call(rbind, lapply(1:3, function(g) {
  n <- sum(group == g)
  mixing <- diag(c(2, 1, 0.5)) * g^0.5 + matrix(rnorm(9, sd = 0.35), 3)
  matrix(rnorm(3 * n), n) %*% mixing + matrix(rnorm(3, sd = 2.5), n, 3, byrow = TRUE)
}))
x <- round(x, 4)
write.csv(data.frame(x, group), "mclust_rows.csv", row.names = FALSE)

control <- emControl(tol = c(1e-13, 1e-13), itmax = c(1e5, 1e5))
models <- mclust.options("emModelNames")
fits <- lapply(models, function(model) me(x, model, unmap(group), control = control))
write.csv(
  data.frame(
    model = models,
    log_likelihood = sapply(fits, `[[`, "loglik"),
    n_parameters = sapply(models, nMclustParams, d = 3, G = 3),
    mclust_version = as.character(packageVersion("mclust"))
  ),
  "mclust_fits.csv",
  row.names = FALSE
)
