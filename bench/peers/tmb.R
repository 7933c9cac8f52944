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
