# Usage: Rscript loop.R PEER BUILD_DIR TABLE...
# Fits each group of each table (columns group, x, y) in a loop, to standard errors, and prints JSON.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "tmb.R"))

fit_nls <- function(table) {
  model <- nls(y ~ Linf * (1 - exp(-K * (x - t0))), table, list(Linf = max(table$y), K = 0.3, t0 = -0.5))
  vcov(model)
  as.numeric(logLik(model))
}
fit <- switch(peer, nls = fit_nls, function(table) fit_tmb(table, peer == "tmb_cells"))
version <- paste("R", getRversion())
if (peer != "nls") {
  dyn.load(TMB::dynlib(file.path(arguments[2], "growth")))
  version <- paste("TMB", packageVersion("TMB"))
}
seconds <- cpu <- c()
for (path in arguments[-(1:2)]) {
  table <- read.csv(path)
  time <- system.time(loglik <- vapply(
    split(seq_len(nrow(table)), table$group),
    function(rows) tryCatch(fit(list2DF(lapply(table, `[`, rows))), error = function(e) NA_real_),
    numeric(1)
  ))
  seconds <- c(seconds, time[["elapsed"]])
  cpu <- c(cpu, time[["user.self"]] + time[["sys.self"]])
}
result <- list(version = jsonlite::unbox(version), seconds = seconds, cpu = cpu, loglik = unname(loglik))
cat("\n", jsonlite::toJSON(result, digits = NA, na = "null"), "\n")
