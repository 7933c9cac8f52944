# The log-likelihood of growth.cpp, for a table with columns y, x, and groupings g1, g2 and so on for K and
# h1, h2 and so on for Linf.
fit_tmb <- function(table, grouped, logged = TRUE) {
  groupings <- grep("^[gh][0-9]$", names(table), value = TRUE)
  table$response <- if (logged) log(table$y) else table$y
  fish <- squares <- 0
  if (grouped) {
    key <- do.call(paste, table[c("x", groupings)])
    cell <- match(key, unique(key))
    fish <- tabulate(cell)
    means <- rowsum(table$response, cell)[, 1] / fish
    squares <- rowsum((table$response - means[cell])^2, cell)[, 1]
    table <- table[!duplicated(cell), ]
    table$response <- means
  }
  factors <- lapply(table[groupings], factor)
  sizes <- sapply(factors, nlevels)
  level <- sweep(sapply(factors, as.integer), 2, cumsum(sizes) - sizes - 1, "+")
  large <- quantile(table$response, 0.95)
  objective <- TMB::MakeADFun(
    data = list(
      grouped = as.integer(grouped), logged = as.integer(logged), age = table$x, response = table$response,
      on_Linf = as.integer(startsWith(groupings, "h")), fish = fish,
      squares = squares, level = level, term = rep(seq_along(sizes) - 1, sizes)
    ),
    # The starts that a careful user would read off a plot.
    parameters = list(
      log_Linf = unname(if (logged) large else log(large)), log_K = log(0.25), t0 = -0.5,
      log_sigma = log(if (logged) 0.1 else 0.1 * mean(table$y)),
      log_sd = rep(log(0.1), length(sizes)), effect = numeric(sum(sizes))
    ),
    random = "effect", DLL = "growth", silent = TRUE
  )
  optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 500, eval.max = 1000))
  stopifnot(TMB::sdreport(objective)$pdHess)
  -optimum$objective
}

# The log-likelihood of growth_factors.cpp and the report of its errors, for a table with columns y and x.
# `fixed` and `random` are columns, each named for Linf, K or spread, as in c(K = "year", K = "area").
fit_factors <- function(table, logged, fixed = character(), random = character()) {
  code <- function(columns, dropped) {
    factors <- lapply(unname(columns), function(column) factor(table[[column]]))
    sizes <- vapply(factors, nlevels, 0L) - dropped
    level <- vapply(seq_along(factors), function(j) {
      own <- as.integer(factors[[j]]) - dropped - 1L
      replace(own + sum(sizes[seq_len(j - 1)]), own < 0, -1L)
    }, integer(nrow(table)))
    list(level = level, sizes = sizes, on = match(names(columns), c("Linf", "K", "spread")) - 1L)
  }
  fixed <- code(fixed, 1L)
  random <- code(random, 0L)
  objective <- TMB::MakeADFun(
    data = list(
      age = table$x, logged = as.integer(logged), response = if (logged) log(table$y) else table$y,
      fixed_level = fixed$level, fixed_on = fixed$on, level = random$level, on = random$on,
      term = rep(seq_along(random$sizes) - 1, random$sizes)
    ),
    # The starts are those of fit_tmb.
    parameters = list(
      log_Linf = log(unname(quantile(table$y, 0.95))), log_K = log(0.25), t0 = -0.5, log_spread = log(0.1),
      contrast = numeric(sum(fixed$sizes)), log_sd = rep(log(0.1), length(random$sizes)),
      effect = numeric(sum(random$sizes))
    ),
    random = if (length(random$sizes)) "effect", DLL = "growth_factors", silent = TRUE
  )
  optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 500, eval.max = 1000))
  report <- TMB::sdreport(objective)
  stopifnot(report$pdHess)
  list(loglik = -optimum$objective, report = report)
}
