# Usage: Rscript ladder.R TABLE
# Fits M1 to M8 for weight, length and maturity, to all the fish and then without one fold of ten. Prints the
# seconds and log-likelihoods as JSON. The fold starts from the full fit's estimates, as jaxgrowth's folds do.
suppressMessages(library(lme4))
fish <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fish[c("sex", "basin", "year", "cohort")] <- lapply(fish[c("sex", "basin", "year", "cohort")], factor)
fish$log_length <- log(fish$length_cm)
fish$scaled <- drop(scale(fish$length_cm))
rungs <- list(
  NULL, "sex", "basin", c("sex", "basin"), "year", "cohort",
  c("sex", "basin", "year"), c("sex", "basin", "cohort")
)
bars <- function(left, groupings) paste0("(", left, " | ", groupings, ")", collapse = " + ")
# nlmer always starts with the effects' SD equal to sigma. On K itself that is so large that it often fails,
# so it estimates k = 3 K.
growth <- deriv(
  ~ log_Linf + log(1 - exp(-k / 3 * (age - t0))), c("log_Linf", "k", "t0"), function(age, log_Linf, k, t0) NULL
)
pooled <- function(table, start) nls(log_length ~ growth(age, log_Linf, k, t0), table, start)
guess <- c(log_Linf = unname(quantile(fish$log_length, 0.95)), k = 1, t0 = -1)

# `full` is NULL for the full fit itself. Folds need no derivative checks. bobyqa is faster here than the
# default optimisers of nlmer and glmer.
fitters <- list(
  weight = function(table, groupings, full) {
    if (is.null(groupings)) return(lm(log(weight_g) ~ log_length, table))
    lmer(
      as.formula(paste("log(weight_g) ~ log_length +", bars(1, groupings))), table, REML = FALSE,
      start = if (!is.null(full)) getME(full, "theta"), control = lmerControl(calc.derivs = is.null(full))
    )
  },
  length = function(table, groupings, full) {
    if (is.null(groupings)) return(pooled(table, if (is.null(full)) guess else coef(full)))
    start <- if (is.null(full)) coef(pooled(table, guess)) else fixef(full)
    model <- as.formula(paste("log_length ~ growth(age, log_Linf, k, t0) ~", bars("k", groupings)))
    eval(bquote(nlmer(.(model), table, nlmerControl("bobyqa"), .(start))))
  },
  maturity = function(table, groupings, full) {
    if (is.null(groupings)) return(glm(mature ~ scaled, binomial, table, start = coef(full)))
    glmer(
      as.formula(paste("mature ~ scaled +", bars(1, groupings))), table, binomial,
      start = if (!is.null(full)) getME(full, c("theta", "fixef")),
      control = glmerControl("bobyqa", calc.derivs = is.null(full), nAGQ0initStep = is.null(full))
    )
  }
)
jacobians <- c(weight = sum(log(fish$weight_g)), length = sum(fish$log_length), maturity = 0)

set.seed(1)
training <- fish[sample(nrow(fish)) %% 10 > 0, ]
runs <- list()
for (relationship in names(fitters)) {
  for (groupings in rungs) {
    seconds <- system.time(full <- fitters[[relationship]](fish, groupings, NULL))[["elapsed"]]
    fold_seconds <- system.time(fitters[[relationship]](training, groupings, full))[["elapsed"]]
    loglik <- as.numeric(logLik(full)) - jacobians[[relationship]]
    runs <- c(runs, list(mget(c("relationship", "seconds", "fold_seconds", "loglik"))))
  }
}
version <- paste("lme4", packageVersion("lme4"))
cat("\n", jsonlite::toJSON(list(version = version, runs = runs), auto_unbox = TRUE, digits = NA), "\n")
