#!/usr/bin/env bash
# Install the R packages that the benchmark compares with, unless they are already there.
set -euo pipefail

check='for (p in c("TMB", "RcppEigen", "lme4", "glmmTMB", "rjags", "jsonlite")) stopifnot(nzchar(system.file(package = p)))'
if Rscript -e "$check" >/dev/null 2>&1 && command -v g++ >/dev/null; then
    exit 0
fi
if ! command -v apt-get >/dev/null; then
    echo "Install R with a C++ compiler, and its packages TMB, RcppEigen, lme4, glmmTMB, rjags and jsonlite." >&2
    exit 1
fi
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" -eq 0 ] || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends \
    r-base-dev r-cran-tmb r-cran-rcppeigen r-cran-lme4 r-cran-glmmtmb r-cran-rjags r-cran-jsonlite
