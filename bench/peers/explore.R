# Usage: Rscript explore.R BUILD_DIR POLLOCK HAKE
# The twelve models of bench/explore.py as a user of R would fit them, once the TMB template is compiled.
# It prints each model's estimates and standard errors, and last the seconds and log-likelihoods as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "tmb.R"))
invisible(loadNamespace("TMB"))
dyn.load(TMB::dynlib(file.path(arguments[1], "growth_factors")))
pollock <- transform(read.csv(arguments[2]), sex = factor(sex), cohort = year - floor(age))
aged <- transform(pollock[!is.na(pollock$age), ], y = length_mm, x = age)
# Scaling the length is the usual advice for a logistic mixed model, and speeds glmmTMB up.
hake <- transform(read.csv(arguments[3]), scaled = drop(scale(length_cm)))

growth <- function(...) {
  fit <- fit_factors(aged, ...)
  print(summary(fit$report, "fixed"))
  fit$loglik
}
finish <- function(model, mixed) {
  print(coef(summary(model)))
  if (mixed) print(nlme::VarCorr(model))
  as.numeric(logLik(model))
}
condition <- function(formula, mixed = FALSE) {
  model <- if (mixed) lme4::lmer(formula, pollock, REML = FALSE) else lm(formula, pollock)
  finish(model, mixed) - sum(log(pollock$weight_g))
}
maturity <- function(formula, mixed = FALSE) {
  finish(if (mixed) glmmTMB::glmmTMB(formula, hake, binomial) else glm(formula, binomial, hake), mixed)
}
models <- expression(
  growth(logged = TRUE),
  growth(logged = TRUE, fixed = c(Linf = "sex", K = "sex")),
  growth(logged = TRUE, fixed = c(Linf = "sex"), random = c(K = "area_id", K = "cohort")),
  growth(logged = FALSE, fixed = c(Linf = "sex"), random = c(K = "area_id", K = "cohort")),
  condition(log(weight_g) ~ log(length_mm)),
  condition(log(weight_g) ~ log(length_mm) * sex),
  condition(log(weight_g) ~ log(length_mm) + sex + (1 | year) + (1 | area_id), mixed = TRUE),
  condition(log(weight_g) ~ log(length_mm) + sex + (1 | year) + (1 | hauljoin), mixed = TRUE),
  maturity(functional_maturity ~ scaled),
  maturity(functional_maturity ~ scaled + n_or_s_of_34_44),
  maturity(functional_maturity ~ scaled + n_or_s_of_34_44 + (1 | yr), mixed = TRUE),
  maturity(functional_maturity ~ scaled + n_or_s_of_34_44 + (1 | yr) + (1 | month), mixed = TRUE)
)
runs <- vapply(models, function(model) {
  seconds <- system.time(loglik <- eval(model), gcFirst = FALSE)[["elapsed"]]
  sprintf('{"seconds": %.3f, "loglik": %.8f}', seconds, loglik)
}, "")
cat(sprintf('\n{"version": "R %s", "runs": [%s]}\n', getRversion(), paste(runs, collapse = ", ")))
