"""The traced driver: Laplace maximum likelihood as one JAX program, by automatic differentiation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxgrowth.laplace.given import check_hold, real_array
from jaxgrowth.laplace.integrate import integrate
from jaxgrowth.laplace.joint import Joint, Latent, Params, Scalar
from jaxgrowth.laplace.minimise import Need, Status, minimise
from jaxgrowth.laplace.newton import MAX_STEPS
from jaxgrowth.laplace.probing import probe, verify

MAX_ROUNDS = 30


class Solution(NamedTuple):
    """The result of `maximise`. Trust it only where `status == Status.CONVERGED`.

    `covariance` inverts the Hessian of the marginal likelihood. `mode` and `mode_sd` are the latent
    variables' conditional modes and SDs. `distance` is the Newton step that remains, in standard errors.
    """

    params: Params
    covariance: Float[Any, "params params"]
    log_likelihood: Scalar
    mode: Latent
    mode_sd: Latent
    status: Int[Any, ""]
    distance: Scalar
    evaluations: Int[Any, ""]


def maximise(
    joint: Joint,
    start: ArrayLike,
    *,
    transform: Callable[[Params], Params] | None = None,
    hold: ArrayLike = False,
    max_rounds: int = MAX_ROUNDS,
    max_evaluations: ArrayLike | None = None,
) -> Solution:
    """Maximise the marginal likelihood of `joint` from `start`, in one program that `jit` and `vmap` accept.

    The search runs over x, and the density sees `transform(x)`; the solution is reported in x. Keep x of
    order one: a direction with a standard error above 1,000 counts as flat. A round is up to 30 or so L-BFGS
    steps and one Hessian. Where `hold` is true, x stays at its start with no variance; changing `hold` does
    not change the program.

    `max_evaluations` bounds how long a slow fit can keep the others of a `vmap` waiting. The search ends
    there, or as soon as a mode takes more Newton steps than a fifth of that number.
    """

    check_hold(hold, real_array("start", start).shape)

    def to_params(x: Params) -> Params:
        moved = jnp.where(jnp.asarray(hold), jnp.asarray(start, dtype=float), x)
        return moved if transform is None else transform(moved)

    broken = probe(joint, start, to_params)
    rounds = max_rounds if broken is False else jnp.where(broken, 0, max_rounds)
    found = _search(joint, jnp.asarray(start, dtype=float), to_params, hold, rounds, max_evaluations)
    if (broken := broken | verify(joint, found.params, found.mode, found.mode_sd, to_params)) is not False:
        found = _invalidate_if(broken, found)
    return found._replace(mode=joint._unflatten(found.mode), mode_sd=joint._unflatten(found.mode_sd))


def _invalidate_if(broken: Bool[Array, ""], found: Solution) -> Solution:
    """A density that breaks its joint's structure has no likelihood and no estimates."""
    void = dict.fromkeys(("params", "covariance", "mode", "mode_sd", "distance"), jnp.nan)
    void |= {"log_likelihood": -jnp.inf, "status": Status.INFEASIBLE.value}
    return found._replace(**{name: jnp.where(broken, x, getattr(found, name)) for name, x in void.items()})


def _search(
    joint: Joint,
    start: Params,
    to_params: Callable[[Params], Params],
    hold: ArrayLike,
    max_rounds: Any,
    max_evaluations: ArrayLike | None,
) -> Solution:
    budget = 5 * MAX_STEPS if max_evaluations is None else max_evaluations
    steps = jnp.clip(jnp.asarray(budget) // 5, 10, MAX_STEPS)

    def cost(x: Params, warm: tuple[Latent, Latent], need: Need) -> tuple[Scalar, tuple[Latent, Latent]]:
        result, cut = integrate(joint, to_params(x), warm[0], jnp.where(need.idle, 0, steps), need.slack)
        # A quadratic penalty on each held coordinate keeps the Hessian from being singular along it.
        value = 0.5 * jnp.sum((x - jnp.where(hold, start, x)) ** 2) - result.log_likelihood
        return jnp.where(cut & (steps < MAX_STEPS), jnp.nan, value), (result.mode, result.mode_sd)

    def objective(x: Params, warm: tuple[Latent, Latent], need: Need) -> tuple[Scalar, Params, Any]:
        (value, modes), gradient = jax.value_and_grad(cost, has_aux=True)(x, warm, need)
        return value, gradient, modes

    x = start
    latent, hold = joint.initial(), jnp.broadcast_to(jnp.asarray(hold), x.shape)
    cold = (latent, jnp.full_like(latent, jnp.nan))
    if x.size == 0:
        value, modes = cost(x, cold, Need())
        status = jnp.where(jnp.isfinite(value), Status.CONVERGED.value, Status.INFEASIBLE.value)
        spent = jnp.where(jnp.isnan(value), 1 if max_evaluations is None else max_evaluations, 1)
        return Solution(x, jnp.zeros((0, 0)), -value, *modes, status, jnp.zeros(()), spent)
    best = minimise(objective, x, cold, max_rounds, max_evaluations)
    whitener = jnp.where(hold[:, None], 0, best.curvature.whitener)
    mode, mode_sd = best.point.aux
    return Solution(
        params=jnp.where(hold, start, best.point.x),
        covariance=whitener @ whitener.T,
        log_likelihood=-best.point.value,
        mode=mode,
        mode_sd=mode_sd,
        status=best.status,
        distance=best.distance,
        evaluations=best.evaluations,
    )
