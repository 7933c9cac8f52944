# Usage: Rscript fit.R PEER BUILD_DIR TABLE...
# Fits each table (columns y, x, g1, g2, g3) and prints the seconds and log-likelihoods as JSON.
# A time runs from the table in memory to standard errors. Loading packages and reading files is not in it.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
template <- file.path(arguments[2], "growth")
groupings <- c("g1", "g2", "g3")

fit_tmb <- function(table, grouped) {
  table$log_length <- log(table$y)
  fish <- squares <- 0
  if (grouped) {
    key <- do.call(paste, table[c("x", groupings)])
    cell <- match(key, unique(key))
    fish <- tabulate(cell)
    means <- rowsum(table$log_length, cell)[, 1] / fish
    squares <- rowsum((table$log_length - means[cell])^2, cell)[, 1]
    table <- table[!duplicated(cell), ]
    table$log_length <- means
  }
  factors <- lapply(table[groupings], factor)
  sizes <- sapply(factors, nlevels)
  level <- sweep(sapply(factors, as.integer), 2, cumsum(sizes) - sizes - 1, "+")
  objective <- TMB::MakeADFun(
    data = list(
      grouped = as.integer(grouped), age = table$x, log_length = table$log_length, fish = fish,
      squares = squares, level = level, term = rep(0:2, sizes)
    ),
    # The starts that a careful user would read off a plot.
    parameters = list(
      log_Linf = unname(quantile(table$log_length, 0.95)), log_K = log(0.25), t0 = -0.5,
      log_sigma = log(0.1), log_sd = rep(log(0.1), 3), effect = numeric(sum(sizes))
    ),
    random = "effect", DLL = "growth", silent = TRUE
  )
  optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 500, eval.max = 1000))
  stopifnot(TMB::sdreport(objective)$pdHess)
  -optimum$objective
}

finish <- function(model) {
  vcov(model)
  as.numeric(logLik(model))
}
# Scaling the length is the usual advice for a logistic mixed model, and speeds both peers up.
ogive <- y ~ scale(x) + (1 | g1) + (1 | g2) + (1 | g3)
peers <- list(
  tmb_rows = function(table) fit_tmb(table, FALSE),
  tmb_cells = function(table) fit_tmb(table, TRUE),
  glmer = function(table) finish(lme4::glmer(ogive, table, binomial)),
  glmmTMB = function(table) finish(glmmTMB::glmmTMB(ogive, table, binomial)),
  lmer = function(table) {
    model <- lme4::lmer(log(y) ~ log(x) + (1 | g1) + (1 | g2) + (1 | g3), table, REML = FALSE)
    finish(model) - sum(log(table$y))
  }
)

if (peer == "compile") {
  # TMBad is not this TMB release's default, but runs the row-by-row fit several times faster than CppAD.
  TMB::compile(paste0(template, ".cpp"), flags = "-O2", framework = "TMBad", safebounds = FALSE)
  quit()
}
package <- switch(peer, glmer = , lmer = "lme4", glmmTMB = "glmmTMB", "TMB")
invisible(loadNamespace(package))
if (package == "TMB") dyn.load(TMB::dynlib(template))
runs <- lapply(arguments[-(1:2)], function(path) {
  table <- read.csv(path)
  seconds <- system.time(loglik <- peers[[peer]](table))[["elapsed"]]
  list(seconds = seconds, loglik = loglik)
})
version <- paste(package, packageVersion(package))
cat("\n", jsonlite::toJSON(list(version = version, runs = runs), auto_unbox = TRUE, digits = NA), "\n")
