"""Fitting the bare curve to pooled points by damped Fisher scoring, to find starting values.

Many trials are made at once: several candidates, for each of several data sets. They lie along the last axes
of every array, where NumPy is quickest, and the points or the parameters lie along the first.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxgrowth.curves.curve import Curve, Known
from jaxgrowth.curves.evaluate import evaluate, with_jacobian
from jaxgrowth.data.cells import as_sample
from jaxgrowth.families.family import Family
from jaxgrowth.laplace.linear import eliminate
from jaxgrowth.links import IDENTITY, natural
from jaxgrowth.model.points import Points

# Changes in the log-likelihood too small to pursue: in all, and for each fish, since a small sample's
# parameters can move far for little gain.
_SETTLED, _SETTLED_PER_FISH = 1e-4, 3e-7
_REVIEW, _LEEWAY = 5, 4  # Rivals are compared after so many steps, and given so many such spells to catch up.


class Trial(NamedTuple):
    """A curve's link-scale parameters, and what the pooled points say of them."""

    values: np.ndarray
    loss: np.ndarray  # minus the log-likelihood at the best spread; inf where it is undefined
    spread: np.ndarray
    score: np.ndarray
    information: np.ndarray
    reach: np.ndarray  # the change in each parameter that would change the curve by about its own size

    def at(self, trials: np.ndarray) -> "Trial":
        return Trial(*(part.take(trials, axis=-1) for part in self))


class Scoring(NamedTuple):
    """The points are arrays [points, data sets]."""

    curve: Curve
    family: type[Family]
    points: Points

    def at(self, sets: np.ndarray) -> "Scoring":
        """For some of the data sets, which may be repeated. A lone one broadcasts, so it stays as it is."""
        if self.points.statistics.fish.shape[-1] == 1:
            return self
        return self._replace(points=jax.tree.map(lambda values: values.take(sets, axis=-1), self.points))

    def propose(self, fixed: Known, known: Known) -> np.ndarray:
        """[parameters, candidates, data sets] on the link scale, with the `known` values put in."""
        curve, columns = self.curve, self.curve.propose(as_sample(*self.points, self.family), fixed)
        for column, name, link in zip(columns, curve.parameters, curve.links, strict=True):
            column[:] = link.forward(np.asarray(known.get(name, column), dtype=float))
        # A value outside its link's range, such as a negative t0 on a log link, starts from the middle
        # instead.
        return np.where(np.isfinite(columns), columns, 0)

    def loss(self, candidates: np.ndarray) -> np.ndarray:
        """[candidates, data sets]: minus the log-likelihood of the points, with the spread profiled out."""
        curve, own = self.curve, self._replace(points=jax.tree.map(lambda x: x[:, None], self.points))
        parameters = natural(curve.parameters, curve.links, candidates)
        fitted = own._distribution(evaluate(curve, self.family.scale, own.points.inputs, parameters))
        value = -fitted.cell_log_density(own.points.statistics).sum(axis=0)
        return np.where(np.isfinite(value), value, np.inf)

    def assess(self, values: np.ndarray) -> Trial:
        """`values` are [parameters, data sets], or any number of trials for a lone data set."""
        cells, typical = self.points.statistics, self._typical
        location, jacobian = with_jacobian(self.curve, self.family.scale, self.points.inputs, values)
        fitted = self._distribution(location)
        weights, loss = cells.fish / fitted.width**2, -fitted.cell_log_density(cells).sum(axis=0)
        if fitted.gaussian:
            slope = weights * (cells.mean - location)
        else:
            step = 1e-5 * np.maximum(abs(location), 1e-2 * typical)
            nearby = type(fitted)(location + np.multiply.outer([1, -1], step), *fitted.parameters)
            slope = np.subtract(*nearby.cell_log_density(cells)) / (2 * step)
        score = np.einsum("ipt,pt->it", jacobian, slope)
        sway = np.einsum("ipt,ipt->it", jacobian * cells.fish, jacobian) / cells.fish.sum(axis=0)
        return Trial(
            values,
            np.where(np.isfinite(loss + score.sum(axis=0)), loss, np.inf),
            fitted.parameters[0] if fitted.parameters else np.ones_like(loss),
            score,
            np.einsum("ipt,jpt->ijt", jacobian * weights, jacobian),
            typical / np.sqrt(sway),
        )

    @property
    def _typical(self) -> np.ndarray | float:
        """The size of the curve on the family's scale. A change of 1 is large on a log or logit scale."""
        fish, mean = self.points.statistics[:2]
        return ((fish * mean**2).sum(axis=0) / fish.sum(axis=0)) ** 0.5 if self.family.scale is IDENTITY else 1

    def _distribution(self, location: np.ndarray) -> Family:
        """With the best spread. A floor under that keeps the loss finite for data that lie on the curve."""
        family, cells = self.family.for_starts(), self.points.statistics
        if not family.spread:
            return family(location)
        squares = cells.squares_about(location) + (1e-9 * self._typical) ** 2 * (cells.fish > 0)
        squares /= family(location, 1.0).width ** 2
        return family(location, (squares.sum(axis=0) / cells.fish.sum(axis=0)) ** 0.5)

    def improve(self, start: np.ndarray, free: np.ndarray, steps: int, rivals: int = 1) -> Trial:
        """Each trial after at most `steps` steps in its `free` parameters. `start` is as for `assess`.

        If the trials are those of several `rivals` in turn, one is abandoned when it lags so far behind its
        data set's best that, at its present rate, it could not catch up.
        """
        best, scoring, eye = self.assess(start.copy()), self, np.eye(len(free))[..., None]
        here, going, damping = best, np.arange(len(best.loss)), np.full(len(best.loss), 1e-4)
        unsettled, before = np.isfinite(best.loss), best.loss.copy()
        for step in range(1, steps + 1):
            if rivals > 1 and step % _REVIEW == 0:
                lag = (losses := best.loss.reshape(rivals, -1)) - losses.min(axis=0)
                unsettled &= (lag.ravel() <= _LEEWAY * (before - best.loss))[going]
                before = best.loss.copy()
            small = np.minimum(_SETTLED, _SETTLED_PER_FISH * scoring.points.statistics.fish.sum(axis=0))
            information = np.where(np.outer(free, free)[..., None], here.information, 0)
            system = information + eye * np.where(information > 0, damping * information, 1)
            move = eliminate(system, (here.score * free[:, None])[:, None])[0][:, 0]
            unsettled &= (damping < 1e7) & ~((move * here.score).sum(axis=0) < small)
            if not unsettled.all():
                if not len(rest := np.flatnonzero(unsettled)):
                    break
                here, scoring, move = here.at(rest), scoring.at(rest), move[:, rest]
                going, damping = going[rest], damping[rest]
            trial = scoring.assess(here.values + move)
            better, unsettled = trial.loss < here.loss, ~(abs(trial.loss - here.loss) < _SETTLED / 10)
            here = Trial(*(np.where(better, new, old) for new, old in zip(trial, here, strict=True)))
            damping = damping * np.where(better, 0.1, 10)
            for whole, part in zip(best, here, strict=True):
                whole[..., going] = part
        return best
