"""The likelihood of length frequencies as a mixture of normal age classes, and where to start it."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgrowth.ageing.estimation import log_mixture
from jaxgrowth.arrays import namespace
from jaxgrowth.curves.curve import Curve, Sample
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.families.normal import Normal
from jaxgrowth.links import IDENTITY
from jaxgrowth.observation.size_limits import Truncated

Spread = Literal["cv", "sd", "free"]
_POINTS, _TRIED, _KEPT = 64, 40, 6


class Frequencies(eqx.Module):
    """Length frequencies, by sample. Shorter samples are padded with classes that have no fish.

    The unknowns are the means, or the curve's parameters; the spreads; and the root of each share. The shares
    are taken as Poisson means, which sum to one at the optimum without a constraint.
    """

    lengths: Any  # [samples, classes]: as measured, or the lower limits
    fish: Any
    ages: Any  # [samples, components]
    width: Any | None
    curve: Curve | None = eqx.field(static=True)
    spread: Spread = eqx.field(static=True)

    def components(self, params: Any) -> tuple[Any, Any, Any]:
        """The means, the SDs and the roots of the shares, in NumPy or JAX as `params` is."""
        xp, size, curve = namespace(params), self.ages.size, self.curve
        first = len(curve.parameters) if curve else size
        where, spreads, roots = params[:first], params[first:-size], params[-size:]
        if curve is None:
            means = where.reshape(self.ages.shape)
        else:
            natural = (link.inverse(x) for link, x in zip(curve.links, where, strict=True))
            means = evaluate(curve, IDENTITY, [self.ages], dict(zip(curve.parameters, natural, strict=True)))
        sds = xp.exp(spreads) * (means if self.spread == "cv" else xp.ones_like(means))
        return means, sds, roots.reshape(self.ages.shape)


def log_likelihood(params: jax.Array, _: jax.Array, data: Frequencies) -> jax.Array:
    means, sds, roots = (part[:, None] for part in data.components(params))
    z = (data.lengths[..., None] - means) / sds
    if data.width is None:
        logs = jax.scipy.stats.norm.logpdf(z) - jnp.log(sds)
    else:
        logs = Truncated(Normal(0.0, 1.0), z, z + data.width / jnp.where(sds > 0, sds, jnp.nan)).log_share()
    return jnp.sum(data.fish * (log_mixture(logs, roots**2) - jnp.sum(roots**2, axis=-1) + 1))


class _Guesses(NamedTuple):
    """Starting values, as arrays [guesses, samples, components]."""

    means: np.ndarray
    sds: np.ndarray
    shares: np.ndarray

    def best(self, score: np.ndarray, most: int, unit: float) -> "_Guesses":
        """Those with the highest scores, of which no two have the same means to within `unit`."""
        order = np.argsort(-score, kind="stable")
        rounded = np.round(self.means[order] / unit).reshape(len(order), -1)
        first = np.unique(rounded, axis=0, return_index=True)[1]
        return _Guesses(*(part[order[np.sort(first)[:most]]] for part in self))


def starts(data: Frequencies, held: dict[str, float]) -> Sequence[np.ndarray]:
    """Means along a grid of growth curves, improved by expectation-maximisation on a coarse histogram."""
    middle = data.lengths + (0 if data.width is None else data.width / 2)
    edges = np.linspace(middle.min(), middle.max(), _POINTS + 1)
    fish = np.array([np.histogram(x, edges, weights=n)[0] for x, n in zip(middle, data.fish, strict=True)])
    x, unit = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    below = np.cumsum(fish.sum(axis=0)) / fish.sum()
    least = x[np.searchsorted(below, [0.002, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5])]
    most = x[np.searchsorted(below, [0.5, 0.7, 0.85, 0.95, 0.99, 0.999])]
    along = (data.ages - data.ages.min()) / (np.ptp(data.ages) or 1)
    grid = itertools.product(least, most, (0.1, 1, 2, 4))
    curves = [low + max(high - low, unit) * np.expm1(-k * along) / np.expm1(-k) for low, high, k in grid]
    means = np.array(curves)
    sds = np.full_like(means, 0.25 * np.ptp(x) / means.shape[-1])
    found = []
    # One sample's means may move apart, whatever the model. Those of a curve are also tried as they are.
    for move in {len(fish) == 1, data.curve is None}:
        guesses = _Guesses(means, sds, np.full_like(means, 1 / means.shape[-1]))
        for steps, kept in ((15, _TRIED), (60, _KEPT)):
            for _ in range(steps):
                guesses, score = _improve(guesses, x, fish, data.spread, unit / 2, move)
            guesses = guesses.best(score, kept, unit)
        found += [_as_start(data, held, *guess) for guess in zip(*guesses, strict=True)]
    return found


def _improve(
    guesses: _Guesses, x: np.ndarray, fish: np.ndarray, spread: Spread, floor: float, move: bool
) -> tuple[_Guesses, np.ndarray]:
    means, sds, shares = (part[..., None] for part in guesses)
    density = shares / sds * np.exp(-np.minimum(0.5 * ((x - means) / sds) ** 2, 600))
    total = density.sum(axis=2, keepdims=True)
    owned = density / total * fish[:, None] + 1e-9
    count = owned.sum(axis=-1)
    centres = np.sort(owned @ x / count, axis=-1) if move else guesses.means
    scale = centres if spread == "cv" else np.ones_like(centres)
    squares = np.sum(owned * (x - centres[..., None]) ** 2, axis=-1) / scale**2
    pooled = (1,) if spread == "free" else (1, 2)
    fresh = scale * np.sqrt(squares.sum(axis=pooled, keepdims=True) / count.sum(axis=pooled, keepdims=True))
    improved = _Guesses(centres, np.maximum(fresh, floor), count / count.sum(axis=-1, keepdims=True))
    return improved, np.sum(fish * np.log(total[:, :, 0]), axis=(1, 2))


def _as_start(
    data: Frequencies, held: dict[str, float], means: np.ndarray, sds: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    where, spreads = means.ravel(), (sds / means if data.spread == "cv" else sds).mean(axis=0)
    if (curve := data.curve) is not None:
        order = np.argsort(data.ages.ravel())
        sample = Sample((data.ages.ravel()[order],), shares.ravel()[order] + 1e-3, where[order])
        columns = zip(curve.parameters, curve.propose(sample, held)[..., 0], strict=True)
        values = {name: np.full_like(part, held[name]) if name in held else part for name, part in columns}
        by_candidate = {name: part[:, None] for name, part in values.items()}
        errors = evaluate(curve, IDENTITY, sample.inputs, by_candidate) - sample.response
        best = np.argmin(np.nan_to_num(errors**2 @ sample.fish, nan=np.inf))
        chosen = (part[best] for part in values.values())
        where = np.array([link.forward(x) for link, x in zip(curve.links, chosen, strict=True)])
    spreads = spreads if data.spread == "free" else spreads.mean(keepdims=True)
    return np.concatenate([where, np.log(spreads), np.sqrt(np.maximum(shares, 1e-3)).ravel()])
