# Usage, in this folder: Rscript answers.R [BUILD_FOLDER]
# Simulates simulated.csv, fits each case to it with model.cpp, and writes TMB's answers to answers.json.
library(TMB)
library(Matrix)

build <- c(commandArgs(TRUE), tempdir())[1]
program <- file.path(build, "model")
if (!file.exists(dynlib(program))) {
  file.copy("model.cpp", build, overwrite = TRUE)
  compile(paste0(program, ".cpp"), "-O1")
}
dyn.load(dynlib(program))

# The simulated fish. Each case has a response of its own, and no fish was caught in 2008.
set.seed(11)
n <- 900
years <- 2001:2016
site <- sample(14, n, TRUE)
year <- sample(setdiff(years, 2008), n, TRUE)
step <- year - years[1] + 1
male <- runif(n) < 0.5
age <- sample(10, n, TRUE, prob = 0.85^(1:10))
by_site <- function(sd) rnorm(14, 0, sd)[site]
by_year <- function(sd) rnorm(16, 0, sd)[step]
growth <- function(on_Linf = 0, on_K = 0) 500 * exp(on_Linf) * (1 - exp(-0.3 * exp(on_K) * (age + 0.5)))
lognormal <- function(median) round(median * rlnorm(n, 0, 0.08), 1)
normal_cv <- function(mean, cv) round(mean * rnorm(n, 1, cv), 1)
gamma_cv <- function(mean, cv) round(rgamma(n, 1 / cv^2, scale = mean * cv^2), 1)
LIMIT <- 180
seen <- function(length) ifelse(length > LIMIT, length, NA)

fish <- data.frame(site = letters[site], year, sex = ifelse(male, "M", "F"), age)
fish$crossed <- lognormal(growth(on_K = by_site(0.12) + by_year(0.08)))
fish$spread <- normal_cv(growth(by_year(0.05) - 0.1 * male, by_site(0.12)), 0.08 * exp(by_site(0.3)))
shared <- by_site(1)
fish$correlated <- lognormal(growth(0.07 * shared, -0.09 * shared + by_site(0.12)))
fish$series <- lognormal(growth(on_K = 0.08 * as.numeric(arima.sim(list(ar = 0.7), 16))[step]))
fish$limited <- seen(lognormal(growth(on_K = by_site(0.12))))
fish$limited_cv <- seen(normal_cv(growth(on_K = by_site(0.12)), 0.1))
fish$mature <- rbinom(n, 1, plogis(0.03 * (fish$crossed - 330 + 30 * male - by_site(35) - by_year(25))))
fish$gamma <- gamma_cv(growth(on_K = by_site(0.12)), 0.15)
fish$limited_gamma <- seen(fish$gamma)
walk <- cumsum(c(0, rnorm(15, 0, 0.06)))
fish$walk <- lognormal(growth(on_K = (walk - mean(walk))[step]))
write.csv(fish, "simulated.csv", row.names = FALSE, quote = FALSE, na = "")

# A term's `map` turns its latent variables into the effects of its levels.
term <- function(parameter, grouping, kind = "independent") {
  levels <- if (kind %in% c("ar1", "rw1")) years else sort(unique(fish[[grouping]]))
  map <- diag(length(levels))
  if (kind == "rw1") {
    # The latent variables are the steps. The effects are their running sums, less the mean of those.
    map <- scale(1 * outer(seq_along(levels), seq_along(levels[-1]), ">"), scale = FALSE)
  }
  list(parameter = parameter, grouping = grouping, kind = kind, levels = levels, map = map)
}

answer <- function(name, formulas, family, terms, by_sex = NULL, limit = 0) {
  columns <- all.vars(as.formula(formulas[1]))
  rows <- fish[!is.na(fish[[columns[1]]]), ]
  start <- c(Linf = log(500), K = log(0.3), t0 = -0.5, cv = log(0.1))
  if (family == "lognormal") names(start)[4] <- "sigma"
  if (family == "bernoulli") start <- c(L50 = 330, slope = log(0.03))
  place <- function(parameter, block) kronecker(matrix(1 * (names(start) == parameter)), block)

  X <- beta <- links <- NULL
  for (parameter in names(start)) {
    X <- cbind(X, place(parameter, matrix(1, nrow(rows))))
    beta <- c(beta, start[parameter])
    links <- c(links, if (parameter %in% c("t0", "L50")) "identity" else "log")
    if (parameter %in% by_sex) {
      X <- cbind(X, place(parameter, matrix(1 * (rows$sex == "M"))))
      beta <- c(beta, setNames(0, paste0(parameter, "[sex=M]")))
      links <- c(links, "identity")
    }
  }

  Z <- which_sd <- parent <- sd_names <- rho_name <- NULL
  for (i in seq_along(terms)) {
    one <- terms[[i]]
    size <- ncol(one$map)
    own <- length(parent) + seq_len(size) - 1
    Z <- cbind(Z, place(one$parameter, one$map[match(rows[[one$grouping]], one$levels), ]))
    which_sd <- c(which_sd, rep(i - 1, size))
    parent <- c(parent, switch(one$kind, ar1 = c(-1, own[-size]), paired = own - size, rep(-1, size)))
    label <- sprintf("%s|%s", one$parameter, one$grouping)
    sd_names <- c(sd_names, sprintf("sd(%s)", label))
    if (one$kind == "ar1") rho_name <- sprintf("rho(%s)", label)
    if (one$kind == "paired") rho_name <- sprintf("cor(%s,%s)", terms[[i - 1]]$parameter, label)
  }
  links <- c(links, rep("log", length(terms)), rep("atanh", length(rho_name)))

  sparse <- function(dense) as(Matrix(dense, sparse = TRUE), "TsparseMatrix")
  model <- MakeADFun(
    list(
      family = match(family, c("lognormal", "normal_cv", "gamma", "bernoulli")) - 1,
      x = rows[[columns[2]]], y = rows[[columns[1]]], limit = limit,
      X = sparse(X), Z = sparse(Z), which_sd = which_sd, parent = parent
    ),
    list(
      beta = unname(beta), log_sd = rep(log(if (family == "bernoulli") 30 else 0.1), length(terms)),
      atanh_rho = 0, u = numeric(ncol(Z))
    ),
    map = if (is.null(rho_name)) list(atanh_rho = factor(NA)) else list(),
    random = "u", DLL = "model", silent = TRUE,
    inner.control = list(maxit = 1000, tol = 1e-12, grad.tol = 1e-11, step.tol = 1e-13)
  )

  # Newton steps finish what nlminb begins.
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 1000, eval.max = 2000))$par
  hessian <- function(at) optimHess(at, model$fn, model$gr, control = list(ndeps = rep(1e-4, length(at))))
  for (round in 1:3) best <- best - solve(hessian(best), drop(model$gr(best)))
  gradient <- max(abs(model$gr(best)))
  report <- sdreport(model, best, hessian(best))
  cat(name, "has a largest gradient of", gradient, "\n")
  stopifnot(report$pdHess, gradient < 1e-6)

  estimate <- ifelse(links == "log", exp(best), ifelse(links == "atanh", tanh(best), best))
  slope <- ifelse(links == "log", estimate, ifelse(links == "atanh", 1 - estimate^2, 1))
  params <- Map(function(e, s) list(estimate = e, se = s), estimate, slope * sqrt(diag(report$cov.fixed)))
  effects <- lapply(seq_along(terms), function(i) {
    one <- terms[[i]]
    modes <- drop(one$map %*% report$par.random[which_sd == i - 1])
    list(parameter = one$parameter, grouping = one$grouping, modes = as.list(setNames(modes, one$levels)))
  })
  list(
    name = name, formulas = I(formulas), family = family, response = columns[1],
    truncation = if (limit > 0) list(below = limit), n = nrow(rows),
    loglik = -as.numeric(model$fn(best)), largest_gradient = gradient,
    params = setNames(params, c(names(beta), sd_names, rho_name)), effects = effects
  )
}

curve <- function(response, ...) c(paste(response, "~ von_bertalanffy(age)"), ...)
K_by_site <- list(term("K", "site"))
cases <- list(
  answer(
    "crossed", curve("crossed", "K ~ (1|site) + (1|year)"), "lognormal",
    list(term("K", "site"), term("K", "year"))
  ),
  answer(
    "effects_on_three_parameters",
    curve("spread", "Linf ~ sex + (1|year)", "K ~ (1|site)", "cv ~ (1|site)"), "normal_cv",
    list(term("Linf", "year"), term("K", "site"), term("cv", "site")), by_sex = "Linf"
  ),
  answer(
    "correlated", curve("correlated", "Linf ~ (1|g|site)", "K ~ (1|g|site)"), "lognormal",
    list(term("Linf", "site"), term("K", "site", "paired"))
  ),
  answer("ar1", curve("series", "K ~ ar1(year)"), "lognormal", list(term("K", "year", "ar1"))),
  answer("size_limit", curve("limited", "K ~ (1|site)"), "lognormal", K_by_site, limit = LIMIT),
  answer("size_limit_normal_cv", curve("limited_cv", "K ~ (1|site)"), "normal_cv", K_by_site, limit = LIMIT),
  answer(
    "maturity", c("mature ~ maturity_at_length(crossed)", "L50 ~ sex + (1|site) + (1|year)"), "bernoulli",
    list(term("L50", "site"), term("L50", "year")), by_sex = "L50"
  )
)
# The package cannot fit these models yet.
pending <- list(
  answer("gamma", curve("gamma", "K ~ (1|site)"), "gamma", K_by_site),
  answer("size_limit_gamma", curve("limited_gamma", "K ~ (1|site)"), "gamma", K_by_site, limit = LIMIT),
  answer("rw1", curve("walk", "K ~ rw1(year)"), "lognormal", list(term("K", "year", "rw1")))
)
versions <- list(R = as.character(getRversion()), TMB = as.character(packageVersion("TMB")))
jsonlite::write_json(
  list(versions = versions, cases = cases, pending = pending), "answers.json",
  auto_unbox = TRUE, digits = 10, pretty = TRUE, null = "null"
)
