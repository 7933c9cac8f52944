"""The one compiled program of a run: a chunk of NUTS transitions, made from NumPyro's parts.

Compiling the density's gradient takes most of the time before the first draw, so the program holds it only
once, in the leapfrog step. All that happens only now and then is left to `chains`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from numpyro.infer import hmc_util

from jaxgrowth.arrays import Array
from jaxgrowth.bayes.geometry import Geometry
from jaxgrowth.laplace.compiling import Tuned

MAX_DEPTH = 10
begin_averaging, _average = hmc_util.dual_averaging()


class State(NamedTuple):
    """Where a chain is, and how it is tuned."""

    x: Array
    potential: Array
    gradient: Array
    located: Array  # x in the model's own coordinates, kept so that a draw need not work them out again
    variances: Array  # the diagonal of the inverse mass matrix
    log_step: Array
    averaging: Any  # the state of the dual averaging that tunes `log_step`


class Plan(NamedTuple):
    """What a chain needs for each transition of a chunk, along the first axis."""

    depth: Array  # The tree may double this many times. At 0 the chain stays where it is, at no cost.
    target: Array  # the acceptance rate to tune the step for, or 0 to leave it alone
    key: Array
    momentum: Array  # standard normal
    noise: Array  # likewise, for effects that are integrated out


class Run(NamedTuple):
    """Arrays of [chains, draws, ...]. The names in `statistics` are ArviZ's."""

    values: Array  # the likelihood's parameters
    effects: Array
    statistics: dict[str, Array]


def _transition(geometry: Geometry, state: State, plan: Plan) -> tuple[State, tuple]:
    def leapfrog(step: Array, variances: Array, before: tuple) -> tuple:
        # NumPyro's tree only hands the gradient on, so `located` can travel with it.
        x, momentum, _, (gradient, _) = before
        momentum -= step / 2 * gradient
        x += step * variances * momentum
        (potential, located), gradient = jax.value_and_grad(geometry.potential, has_aux=True)(x)
        return x, momentum - step / 2 * gradient, potential, (gradient, located)

    step = jnp.exp(state.log_step)
    tree = hmc_util.build_tree(
        leapfrog,
        hmc_util.euclidean_kinetic_energy,
        (
            state.x,
            plan.momentum / jnp.sqrt(state.variances),
            state.potential,
            (state.gradient, state.located),
        ),
        state.variances,
        step,
        jax.random.wrap_key_data(plan.key, impl="threefry2x32"),
        max_tree_depth=(plan.depth, MAX_DEPTH),
    )
    acceptance = tree.sum_accept_probs / jnp.maximum(tree.num_proposals, 1)
    averaging = _average(plan.target - acceptance, state.averaging)
    tuned = state._replace(log_step=averaging[0], averaging=averaging)
    state = jax.tree.map(functools.partial(jnp.where, plan.target > 0), tuned, state)
    gradient, located = tree.z_proposal_grad
    state = state._replace(
        x=tree.z_proposal, potential=tree.z_proposal_pe, gradient=gradient, located=located
    )
    statistics = {
        "diverging": tree.diverging,
        "n_steps": tree.num_proposals,
        "acceptance_rate": acceptance,
        "energy": tree.z_proposal_energy,
        "lp": -state.potential,
        "step_size": step,
    }
    return state, (state.x, Run(*geometry.draw(state.located, plan.noise), statistics))


@Tuned
def advance(geometry: Geometry, *by_chain: Any) -> tuple[State, tuple[Array, Run]]:
    """From the chains' `State` and `Plan`: their next state, and each x and draw on the way.

    Several chains are vectorised. One alone is not, which spares it the cost of batched loops.
    """
    chunk = functools.partial(jax.lax.scan, functools.partial(_transition, geometry))
    if len(by_chain[0].x) > 1:
        return jax.vmap(chunk)(*by_chain)
    return jax.tree.map(lambda a: a[None], chunk(*jax.tree.map(lambda a: a[0], by_chain)))
