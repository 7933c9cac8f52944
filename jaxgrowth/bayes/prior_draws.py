"""Independent draws from the priors alone."""

import jax
import numpy as np
from scipy import stats

from jaxgrowth.bayes.chains import Run, Settings
from jaxgrowth.bayes.priors import Prior
from jaxgrowth.bayes.space import Space
from jaxgrowth.errors import ModelError
from jaxgrowth.model.prepared import Prepared

_TRIES = 200


def draw_priors(prepared: Prepared, space: Space, priors: dict[str, Prior], settings: Settings) -> Run:
    rng, shape = np.random.default_rng(settings.seed), (settings.chains, settings.draws)
    count, likelihood, size = shape[0] * shape[1], prepared.traced, prepared.n_effects
    with jax.enable_x64(True):
        values = np.column_stack([_draw(name, prior, count, rng) for name, prior in priors.items()])
        whole = np.array(jax.vmap(space.complete)(values))
        whole[:, space.places] -= whole @ space.centring.T
        latent = rng.normal(size=(count, size))
        effects = np.asarray(jax.vmap(lambda params, z: likelihood.factor(params).times(z))(whole, latent))
    return Run(whole.reshape(*shape, whole.shape[1]), effects.reshape(*shape, size), {})


def _draw(name: str, prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    if prior.given is None and np.isfinite(prior.scale):
        limits = (np.array([prior.low, prior.high]) - prior.loc) / prior.scale
        return stats.truncnorm.rvs(*limits, prior.loc, prior.scale, size=count, random_state=rng)
    if prior.given is None:
        return prior.low + (prior.high - prior.low) * rng.beta(prior.power + 1, prior.power + 1, count)
    kept = np.zeros(0)
    for _ in range(_TRIES):
        try:
            drawn = np.asarray(prior.given.sample(jax.random.key(rng.integers(2**31)), (count,)))
        except NotImplementedError:
            break
        if len(kept := np.append(kept, drawn[(prior.low < drawn) & (drawn < prior.high)])) >= count:
            return kept[:count]
    raise ModelError(f"The prior for {name} gives too few draws between {prior.low:g} and {prior.high:g}.")
