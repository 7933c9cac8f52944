# Usage: Rscript pollock.R BUILD_DIR TABLE
# What a user of TMB would run for the pollock model, once the template is compiled.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "tmb.R"))
invisible(loadNamespace("TMB"))
dyn.load(TMB::dynlib(file.path(arguments[1], "growth")))
fish <- read.csv(arguments[2])
table <- na.omit(with(fish, data.frame(y = length_mm, x = age, g1 = sex, g2 = area_id, g3 = year - floor(age))))
cat(sprintf('{"loglik": %.8f}\n', fit_tmb(table, FALSE)))
