"""Fish growth, condition and maturity in JAX, by Laplace maximum likelihood or NUTS."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxgrowth.errors import DataError as DataError
from jaxgrowth.errors import FitWarning as FitWarning
from jaxgrowth.errors import JaxgrowthError as JaxgrowthError
from jaxgrowth.errors import ModelError as ModelError
from jaxgrowth.gpu_memory import allocate_on_demand as _allocate_on_demand

if TYPE_CHECKING:
    __version__: str
    from jaxgrowth import ageing as ageing
    from jaxgrowth import analysis as analysis
    from jaxgrowth import curves as curves
    from jaxgrowth import datasets as datasets
    from jaxgrowth import laplace as laplace
    from jaxgrowth import population as population
    from jaxgrowth import studies as studies
    from jaxgrowth.batch.bootstrap import Bootstrap as Bootstrap
    from jaxgrowth.bayes.checks import Loo as Loo
    from jaxgrowth.bayes.posterior import Posterior as Posterior
    from jaxgrowth.bayes.sample import sample as sample
    from jaxgrowth.inference.compare import compare as compare
    from jaxgrowth.inference.fit import Fit as Fit
    from jaxgrowth.inference.fit import fit as fit
    from jaxgrowth.inference.fit_many import Fits as Fits
    from jaxgrowth.inference.fit_many import fit_many as fit_many
    from jaxgrowth.inference.load import load as load
    from jaxgrowth.io.datras import read_datras as read_datras
    from jaxgrowth.io.export import write_table as write_table
    from jaxgrowth.io.table import read_table as read_table
    from jaxgrowth.laplace.cache import enable_cache as enable_cache
    from jaxgrowth.model.model import Model as Model
    from jaxgrowth.model.problem import Problem as Problem
    from jaxgrowth.report import plots as plots
    from jaxgrowth.report.page import write_report as write_report
    from jaxgrowth.results.least_squares import LeastSquares as LeastSquares
    from jaxgrowth.results.result import derive as derive
    from jaxgrowth.studies.scenario import simulate as simulate

_allocate_on_demand()

# Names load on first use, so that `jaxgrowth --help` does not wait for JAX.
_HOMES = {
    "Bootstrap": "batch.bootstrap",
    "Fit": "inference.fit",
    "Fits": "inference.fits",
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
_PACKAGES = ("ageing", "analysis", "curves", "datasets", "laplace", "population", "studies")
_MODULES = {name: name for name in _PACKAGES} | {"plots": "report.plots"}

if not TYPE_CHECKING:
    __all__ = sorted(["DataError", "FitWarning", "JaxgrowthError", "ModelError", *_HOMES, *_MODULES])

    def __dir__() -> list[str]:
        return list(__all__)

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"jaxgrowth.{_HOMES[name]}"), name)
        if name in _MODULES:
            return importlib.import_module(f"jaxgrowth.{_MODULES[name]}")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("jaxgrowth")
        raise AttributeError(f"module 'jaxgrowth' has no attribute {name!r}")
