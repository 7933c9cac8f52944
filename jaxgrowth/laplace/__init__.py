"""The engine: integrate latent variables out of a joint density, and maximise what is left.

The public names are pure JAX functions that follow the caller's precision and run under `jit` and `vmap`.

A `joint` density gives its `precision` in the latent variables, `newton` finds their mode, and `minimise`
searches over the parameters with `descent` and `curvature`. Those stages run in NumPy or in JAX, under two
drivers. The traced driver (`integrate`, `solve`) differentiates any joint density automatically. The stepped
driver (`stepped`) serves mixed models (`design`, `assembly`, `factor`, `mixed`): it runs `kernels` in a
NumPy `interpreter` and has the `gradient` in closed form, so that a new model compiles nothing. `lockstep`
and `bfgs` do the same for a stack of fits.

A user's own density is `dense`, or a `chain`. A chain's precision is read by `colouring` and factorised by
`tridiagonal`, and `probing` refuses a density that is no chain.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxgrowth.laplace.integrate import Marginal, marginal
from jaxgrowth.laplace.minimise import Status
from jaxgrowth.laplace.solve import Solution, maximise

__all__ = ["ChainJoint", "DenseJoint", "Marginal", "Solution", "Status", "marginal", "maximise"]

if TYPE_CHECKING:
    from jaxgrowth.laplace.chain import ChainJoint
    from jaxgrowth.laplace.dense import DenseJoint
else:

    def __getattr__(name: str) -> Any:
        # A plain fit has no need of Equinox, which is slow to import.
        if home := {"ChainJoint": "chain", "DenseJoint": "dense"}.get(name):
            return getattr(importlib.import_module(f"jaxgrowth.laplace.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
