"""Integrate latent variables out of a joint density, and maximise what is left.

Everything here is a pure JAX function that follows the caller's precision and runs under `jit` and `vmap`.
"""

from jaxgrowth.laplace.integrate import Marginal, marginal
from jaxgrowth.laplace.joint import DenseJoint
from jaxgrowth.laplace.minimise import Status
from jaxgrowth.laplace.solve import Solution, maximise

__all__ = ["DenseJoint", "Marginal", "Solution", "Status", "marginal", "maximise"]
