# Usage: Rscript state_space.R TEMPLATE BUILD_DIR CASE...
# Fits assessment.cpp or random_walk.cpp to each case, which is a JSON file of data and starting values. Prints
# the times and log-likelihoods as JSON. A time runs from the data in memory to standard errors.

# Nodes and weights for the standard normal, from the eigenvectors of the Hermite polynomials' recurrence.
gauss_hermite <- function(count) {
  jacobi <- matrix(0, count, count)
  jacobi[row(jacobi) == col(jacobi) + 1] <- sqrt(seq_len(count - 1))
  found <- eigen(jacobi + t(jacobi), symmetric = TRUE)
  list(node = found$values, node_weight = found$vectors[1, ]^2)
}

# `report` adds spawning biomass to sdreport, which the benchmark leaves out for both sides.
assessment <- function(case, report = FALSE, ...) {
  fish <- case$fish
  TMB::MakeADFun(
    data = c(gauss_hermite(24), list(
      age = fish$age, log_length = log(fish$length), log_weight = log(fish$weight), mature = fish$mature,
      log_landings = log(case$landings), aged = case$aged, log_survey = log(case$survey),
      report = as.integer(report)
    )),
    parameters = list(
      growth = case$start[1:4], condition = case$start[5:7], maturity = case$start[8:9],
      stock = case$start[-(1:9)],
      state = matrix(case$first_state, nrow(case$aged), length(case$first_state), byrow = TRUE)
    ),
    random = "state", DLL = "assessment", silent = TRUE, ...
  )
}

random_walk <- function(case) {
  TMB::MakeADFun(
    data = list(counts = as.integer(length(case$start) == 1), y = case$y),
    parameters = list(log_sd = case$start, level = numeric(length(case$y))),
    random = "level", DLL = "random_walk", silent = TRUE
  )
}

fit_state_space <- function(objective) {
  optimum <- nlminb(objective$par, objective$fn, objective$gr, control = list(iter.max = 1000, eval.max = 2000))
  report <- TMB::sdreport(objective, getReportCovariance = FALSE)
  stopifnot(report$pdHess)
  list(loglik = -optimum$objective, report = report)
}

if (sys.nframe() == 0) {  # It is being run, and not sourced.
  arguments <- commandArgs(trailingOnly = TRUE)
  dyn.load(TMB::dynlib(file.path(arguments[2], arguments[1])))
  runs <- lapply(arguments[-(1:2)], function(path) {
    case <- jsonlite::fromJSON(path)
    spent <- system.time(loglik <- fit_state_space(get(arguments[1])(case))$loglik)
    list(seconds = spent[["elapsed"]], cpu = spent[["user.self"]] + spent[["sys.self"]], loglik = loglik)
  })
  version <- paste("TMB", packageVersion("TMB"))
  cat("\n", jsonlite::toJSON(list(version = version, runs = runs), auto_unbox = TRUE, digits = NA), "\n")
}
