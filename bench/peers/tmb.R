# The log-likelihood of growth.cpp, for a table with columns y, x and groupings g1, g2 and so on.
fit_tmb <- function(table, grouped) {
  groupings <- grep("^g[0-9]$", names(table), value = TRUE)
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
      squares = squares, level = level, term = rep(seq_along(sizes) - 1, sizes)
    ),
    # The starts that a careful user would read off a plot.
    parameters = list(
      log_Linf = unname(quantile(table$log_length, 0.95)), log_K = log(0.25), t0 = -0.5,
      log_sigma = log(0.1), log_sd = rep(log(0.1), length(sizes)), effect = numeric(sum(sizes))
    ),
    random = "effect", DLL = "growth", silent = TRUE
  )
  optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 500, eval.max = 1000))
  stopifnot(TMB::sdreport(objective)$pdHess)
  -optimum$objective
}
