"""Fish growth, condition and maturity in JAX, by Laplace maximum likelihood or NUTS."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxgrowth.errors import DataError, FitWarning, JaxgrowthError, ModelError

if TYPE_CHECKING:
    __version__: str
    from jaxgrowth import ageing, analysis, curves, datasets, laplace, population, studies
    from jaxgrowth.batch.bootstrap import Bootstrap
    from jaxgrowth.bayes.checks import Loo
    from jaxgrowth.bayes.posterior import Posterior
    from jaxgrowth.bayes.sample import sample
    from jaxgrowth.inference.compare import compare
    from jaxgrowth.inference.fit import Fit, fit
    from jaxgrowth.inference.fit_many import Fits, fit_many
    from jaxgrowth.inference.load import load
    from jaxgrowth.io.datras import read_datras
    from jaxgrowth.io.export import write_table
    from jaxgrowth.io.table import read_table
    from jaxgrowth.laplace.cache import enable_cache
    from jaxgrowth.model.model import Model
    from jaxgrowth.model.problem import Problem
    from jaxgrowth.report import plots
    from jaxgrowth.report.page import write_report
    from jaxgrowth.results.least_squares import LeastSquares
    from jaxgrowth.results.result import derive
    from jaxgrowth.studies.scenario import simulate

__all__ = [
    "Bootstrap",
    "DataError",
    "Fit",
    "FitWarning",
    "Fits",
    "JaxgrowthError",
    "LeastSquares",
    "Loo",
    "Model",
    "ModelError",
    "Posterior",
    "Problem",
    "ageing",
    "analysis",
    "compare",
    "curves",
    "datasets",
    "derive",
    "enable_cache",
    "fit",
    "fit_many",
    "laplace",
    "load",
    "plots",
    "population",
    "read_datras",
    "read_table",
    "sample",
    "simulate",
    "studies",
    "write_report",
    "write_table",
]

# Names load on first use, so that `jaxgrowth --help` does not wait for JAX.
_HOMES = {
    "Bootstrap": "batch.bootstrap",
    "Fit": "inference.fit",
    "Fits": "inference.fit_many",
    "LeastSquares": "results.least_squares",
    "Loo": "bayes.checks",
    "Model": "model.model",
    "Posterior": "bayes.posterior",
    "Problem": "model.problem",
    "compare": "inference.compare",
    "derive": "results.result",
    "enable_cache": "laplace.cache",
    "fit": "inference.fit",
    "fit_many": "inference.fit_many",
    "load": "inference.load",
    "read_datras": "io.datras",
    "read_table": "io.table",
    "sample": "bayes.sample",
    "simulate": "studies.scenario",
    "write_report": "report.page",
    "write_table": "io.export",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"jaxgrowth.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(
                "jaxgrowth.report.plots" if name == "plots" else f"jaxgrowth.{name}"
            )
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("jaxgrowth")
        raise AttributeError(f"module 'jaxgrowth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
