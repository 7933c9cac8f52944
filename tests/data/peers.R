# Usage, in this folder: Rscript peers.R POLLOCK_CSV
# Simulates simulated.csv, and writes R's answers for it and for the real pollock to peers.json.
library(glmmTMB)
set.seed(3)
n <- 600
years <- setdiff(2000:2017, c(2007, 2011, 2012))
site <- sample(14, n, TRUE)
year <- sample(years, n, TRUE)
by_site <- matrix(rnorm(42), 14) %*% chol(matrix(c(1, 0.5, -0.4, 0.5, 1, 0, -0.4, 0, 1), 3))
by_year <- as.numeric(arima.sim(list(ar = 0.7), 18))[year - 1999]
temp <- round(rnorm(n), 1)
size <- round(exp(rnorm(n, 0.3, 0.35)), 2)
log_a <- 2 + 0.1 * by_site[site, 1] + (0.03 + 0.05 * by_site[site, 2]) * temp + 0.06 * by_year
weight <- signif(exp(log_a + rnorm(n, 0, 0.1)) * size^(3 + 0.15 * by_site[site, 3]), 4)
mature <- rbinom(n, 1, plogis(5 * (size - 1.4) + 1.2 * by_year))
fish <- data.frame(site = letters[site], year, temp, length = size, weight, mature)
write.csv(fish, "simulated.csv", row.names = FALSE, quote = FALSE)

# glmmTMB drops unused levels, so each missing year gets one row of no weight.
fit <- function(formula, table, family = gaussian) {
  steps <- min(table$year):max(table$year)
  gaps <- table[seq_along(setdiff(steps, table$year)), ]
  gaps$year <- setdiff(steps, table$year)
  whole <- rbind(cbind(table, count = 1), cbind(gaps, count = 0))
  whole$step <- factor(whole$year)
  whole$one <- factor(1)
  whole$free <- as.numeric(whole$year > 2002)
  model <- glmmTMB(formula, whole, family, weights = count)
  stopifnot(model$sdr$pdHess)
  block <- VarCorr(model)$cond[[1]]
  series <- grepl("ar1", deparse1(formula))
  correlation <- attr(block, "correlation")
  predicted <- predict(model, se.fit = TRUE)
  list(
    loglik = as.numeric(logLik(model)) - if (identical(family, gaussian)) sum(log(table$weight)) else 0,
    sd = I(unname(attr(block, "stddev"))[if (series) 1 else TRUE]),
    correlation = I(if (series) correlation[1, 2] else correlation[upper.tri(correlation)]),
    effects = I(unname(unlist(ranef(model)$cond[[1]]))),
    fitted = unname(head(predicted$fit, 5)), fitted_se = unname(head(predicted$se.fit, 5))
  )
}
components <- function(scaled) {
  found <- prcomp(fish[c("temp", "length", "weight", "mature")], scale. = scaled)
  list(sd = found$sdev, loadings = unname(found$rotation), scores = unname(head(found$x, 3)))
}
pollock <- read.csv(commandArgs(trailingOnly = TRUE)[1])
pollock <- with(pollock, data.frame(year, area_id, day_of_year, length = length_mm, weight = weight_g))

answers <- list(
  versions = paste("R", getRversion(), "with glmmTMB", packageVersion("glmmTMB")),
  slopes = fit(log(weight) ~ log(length) + temp + (1 + temp | site), fish),
  independent = fit(log(weight) ~ log(length) + temp + diag(1 + temp | site), fish),
  across = fit(log(weight) ~ log(length) + temp + (1 + temp + log(length) | site), fish),
  ar1 = fit(log(weight) ~ log(length) + ar1(0 + step | one), fish),
  ar1_by_site = fit(log(weight) ~ log(length) + ar1(0 + step | site), fish),
  pinned = fit(log(weight) ~ log(length) + (0 + free | year), fish),
  maturity = fit(mature ~ length + ar1(0 + step | one), fish, binomial),
  pollock_ar1 = fit(log(weight) ~ log(length) + ar1(0 + step | one) + (1 | area_id), pollock),
  pollock_slopes = fit(log(weight) ~ log(length) + (1 + log(length / 450) | year), pollock),
  pca_covariance = components(FALSE), pca_correlation = components(TRUE)
)
answers$ar1_by_site$effects <- NULL
lines <- paste0('"', names(answers), '": ', sapply(answers, jsonlite::toJSON, auto_unbox = TRUE, digits = 9))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "peers.json")
