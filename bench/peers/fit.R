# Usage: Rscript fit.R PEER BUILD_DIR TABLE...
#        Rscript fit.R compile BUILD_DIR TEMPLATE
# Fits each table (columns y, x, g1, g2 and perhaps g3) and prints the seconds and log-likelihoods as JSON.
# A time runs from the table in memory to standard errors. Loading packages and reading files is not in it.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
template <- file.path(
  arguments[2], switch(peer, compile = arguments[3], tmb_factor = , tmb_cv = "growth_factors", "growth")
)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "tmb.R"))

finish <- function(model) {
  vcov(model)
  as.numeric(logLik(model))
}
# Scaling the length is the usual advice for a logistic mixed model, and speeds both peers up.
ogive <- function(table) reformulate(c("scale(x)", sprintf("(1 | %s)", names(table)[-(1:2)])), "y")
peers <- list(
  tmb_rows = function(table) fit_tmb(table, FALSE),
  tmb_cells = function(table) fit_tmb(table, TRUE),
  tmb_normal = function(table) fit_tmb(table, FALSE, logged = FALSE),
  tmb_factor = function(table) fit_factors(table, TRUE, c(Linf = "g1"), c(K = "g2"))$loglik,
  tmb_cv = function(table) {
    fit_factors(table, FALSE, c(Linf = "g1"), c(Linf = "g3", K = "g2", spread = "g3"))$loglik
  },
  nls = function(table) {
    finish(nls(y ~ Linf * (1 - exp(-K * (x - t0))), table, list(Linf = max(table$y), K = 0.3, t0 = -0.5)))
  },
  glmer = function(table) finish(lme4::glmer(ogive(table), table, binomial)),
  glmmTMB = function(table) finish(glmmTMB::glmmTMB(ogive(table), table, binomial)),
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
package <- switch(peer, glmer = , lmer = "lme4", glmmTMB = "glmmTMB", nls = "stats", "TMB")
invisible(loadNamespace(package))
if (package == "TMB") dyn.load(TMB::dynlib(template))
runs <- lapply(arguments[-(1:2)], function(path) {
  table <- read.csv(path)
  began <- Sys.time()
  loglik <- peers[[peer]](table)
  list(seconds = as.numeric(Sys.time() - began, units = "secs"), loglik = loglik)
})
version <- paste(package, packageVersion(package))
cat("\n", jsonlite::toJSON(list(version = version, runs = runs), auto_unbox = TRUE, digits = NA), "\n")
