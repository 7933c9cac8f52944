# Usage: Rscript jags.R MODEL JOB_JSON
# Runs two chains, one on each core, and prints the seconds and the draws as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(arguments[2])
suppressMessages(library(rjags))

chain <- function(seed) {
  inits <- c(job$inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  model <- jags.model(arguments[1], job$data, inits, n.adapt = job$warmup, quiet = TRUE)
  as.data.frame(as.matrix(coda.samples(model, job$monitor, job$draws, progress.bar = "none")))
}
seconds <- system.time(chains <- parallel::mclapply(1:2, chain, mc.cores = 2))[["elapsed"]]
for (result in chains) if (inherits(result, "try-error")) stop(result)
runs <- list(list(seconds = seconds, chains = lapply(chains, as.list)))
cat("\n", jsonlite::toJSON(list(version = paste("JAGS", jags.version()), runs = runs), auto_unbox = TRUE, digits = NA), "\n")
