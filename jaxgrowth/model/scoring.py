"""Fitting the bare curve to pooled points by damped Fisher scoring, to find starting values.

In NumPy the candidates lie along a leading axis. In JAX a function takes one, and a batch maps it over many.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxgrowth.arrays import Array, namespace, pick, while_loop
from jaxgrowth.curves.curve import Curve, Known
from jaxgrowth.curves.evaluate import evaluate, with_jacobian
from jaxgrowth.data.cells import as_sample
from jaxgrowth.families.family import Family
from jaxgrowth.laplace.linear import eliminate
from jaxgrowth.links import IDENTITY, natural
from jaxgrowth.model.points import Points


class Trial(NamedTuple):
    """A curve's link-scale parameters, and what the pooled points say of them."""

    values: Array
    loss: Array  # minus the log-likelihood at the best spread; inf where it is undefined
    spread: Array
    score: Array
    information: Array
    reach: Array  # the change in each parameter that would change the curve by about its own size


class _Search(NamedTuple):
    best: Trial
    damping: Array
    steps: Array
    done: Array


class Scoring(NamedTuple):
    curve: Curve
    family: type[Family]
    points: Points

    def propose(self, fixed: Known, known: Known) -> Array:
        """The curve's candidates on the link scale, with the `known` values put in."""
        curve, sample = self.curve, as_sample(*self.points, self.family)
        xp, columns = sample.xp, curve.candidates(sample, curve, fixed).T
        with np.errstate(all="ignore"):
            linked = [
                link.forward(xp.full_like(column, known[name]) if name in known else column)
                for name, link, column in zip(curve.parameters, curve.links, columns, strict=True)
            ]
        # A value outside its link's range, such as a negative t0 on a log link, starts from the middle
        # instead.
        return xp.where(xp.isfinite(candidates := xp.stack(linked, axis=1)), candidates, 0)

    def loss(self, values: Array) -> Array:
        """The negative log-likelihood of the pooled points, with the spread profiled out."""
        curve, columns = self.curve, (values[..., i, None] for i in range(values.shape[-1]))
        parameters = natural(curve.parameters, curve.links, columns)
        fitted = self._distribution(evaluate(curve, self.family.scale, self.points.inputs, parameters))
        value = -fitted.cell_log_density(self.points.statistics).sum(axis=-1)
        return namespace(value).where(namespace(value).isfinite(value), value, np.inf)

    def assess(self, values: Array) -> Trial:
        xp, cells = namespace(values), self.points.statistics
        location, jacobian = with_jacobian(self.curve, self.family.scale, self.points.inputs, values)
        fitted = self._distribution(location)

        def density(at: Array) -> Array:
            return type(fitted)(at, *fitted.parameters).cell_log_density(cells)

        if xp is np:
            step = 1e-5 * np.maximum(abs(location), 1e-2 * self._typical)
            value, up, down = density(location + np.multiply.outer([0, 1, -1], step))
            slope = (up - down) / (2 * step)
        else:
            value, slope = jax.jvp(density, (location,), (xp.ones_like(location),))
        score, loss = xp.vecdot(slope[..., None], jacobian, axis=-2), -value.sum(axis=-1)
        return Trial(
            values,
            xp.where(xp.isfinite(loss + score.sum(axis=-1)), loss, np.inf),
            fitted.parameters[0][..., 0] if fitted.parameters else xp.ones_like(loss),
            score,
            jacobian.mT @ ((cells.fish / fitted.width**2)[..., None] * jacobian),
            self._typical / xp.sqrt(cells.fish @ jacobian**2 / cells.fish.sum()),
        )

    @property
    def _typical(self) -> Array:
        """The size of the curve on the family's scale. A change of 1 is large on a log or logit scale."""
        fish, mean = self.points.statistics[:2]
        return ((fish @ mean**2) / fish.sum()) ** 0.5 if self.family.scale is IDENTITY else 1

    def _distribution(self, location: Array) -> Family:
        """With the best spread. A floor under that keeps the loss finite for data that lie on the curve."""
        family, cells = self.family.for_starts(), self.points.statistics
        if not family.spread:
            return family(location)
        unit = family(location, 1.0).width
        squares = (cells.squares_about(location) + (1e-9 * self._typical) ** 2) / unit**2
        return family(location, (squares.sum(axis=-1, keepdims=True) / cells.fish.sum()) ** 0.5)

    def _advance(self, search: _Search, free: np.ndarray) -> _Search:
        (best, damping, steps, _), xp, eye = search, namespace(search.damping), np.eye(len(free))
        information = xp.where(np.outer(free, free), best.information, 0)
        system = information + eye * xp.where(information > 0, damping[..., None, None] * information, 1)
        move = eliminate(system.T, xp.where(free, best.score, 0).T[:, None])[0][:, 0].T
        trial = self.assess(best.values + move)
        better = (trial.loss < best.loss) | (steps == 0)
        done = (abs(trial.loss - best.loss) < 1e-4) | (damping > 1e6) | (better & xp.isinf(trial.loss))
        best = Trial(*(xp.where(better, new.T, old.T).T for new, old in zip(trial, best, strict=True)))
        return _Search(best, damping * xp.where(better, 0.1, 10), steps + 1, done)

    def improve(self, start: Array, free: np.ndarray, steps: int) -> tuple[Trial, Array]:
        """Each candidate after at most `steps` steps in its `free` parameters, and whether it has settled."""
        # With no score the first step goes nowhere, and assesses the start.
        xp, zeros = namespace(start), namespace(start).zeros_like(start)
        zero = zeros[..., 0]
        blank = Trial(start, zero + np.inf, zero + 1, zeros, zeros[..., None] * zeros[..., None, :], zeros)

        def advance(search: _Search) -> _Search:
            if xp is not np or not search.done.any():
                return self._advance(search, free)
            going = np.flatnonzero(~search.done)
            for whole, part in zip(
                *map(jax.tree.leaves, (search, self._advance(pick(search, going), free))), strict=True
            ):
                whole[going] = part
            return search

        first = _Search(blank, zero + 1e-3, zero.astype(int), zero > 0)
        found = while_loop(lambda search: xp.any((search.steps <= steps) & ~search.done), advance, first)
        return found.best, found.done
