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
from jaxgrowth.families.statistics import Statistics
from jaxgrowth.laplace.linear import eliminate
from jaxgrowth.links import IDENTITY, natural
from jaxgrowth.model.points import Points

# A gain in the log-likelihood too small to pursue. Without effects, the pooled fit is then within one Newton
# step of the optimum.
_SETTLED = 4e-7
_REVIEW, _LEEWAY = 5, 4  # Rivals are compared after so many steps, and given so many such spells to catch up.
_APART = 10  # Another optimum is more than this many standard errors from a better one.
_NEARLY = 2  # It is worth trying if its log-likelihood is within this of the best.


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
    """The points are arrays [points, data sets], and `fish` and `typical` are by data set."""

    curve: Curve
    family: type[Family]
    points: Points
    fish: np.ndarray
    typical: np.ndarray  # the size of the curve on the family's scale; 1 is large on a log or logit scale

    @classmethod
    def of(cls, curve: Curve, family: type[Family], points: Points) -> "Scoring":
        cells = points.statistics
        fish = cells.fish.sum(axis=0)
        squares = (cells.fish * cells.mean**2).sum(axis=0) if family.scale is IDENTITY else fish
        return cls(curve, family, points, fish, np.sqrt(squares / fish))

    def at(self, sets: np.ndarray) -> "Scoring":
        """For some of the data sets, which may be repeated. A lone one broadcasts, so it stays as it is."""
        if len(self.fish) == 1:
            return self
        return Scoring(*self[:2], *jax.tree.map(lambda values: values.take(sets, axis=-1), self[2:]))

    def propose(self, fixed: Known, known: Known) -> np.ndarray:
        """[parameters, candidates, data sets] on the link scale, with the `known` values put in."""
        curve, columns = self.curve, self.curve.propose(as_sample(*self.points, self.family), fixed)
        for column, name, link in zip(columns, curve.parameters, curve.links, strict=True):
            column[:] = link.forward(np.asarray(known.get(name, column), dtype=float))
        # A value outside its link's range, such as a negative t0 on a log link, starts from the middle
        # instead.
        return np.where(np.isfinite(columns), columns, 0)

    def _promising(self, candidates: np.ndarray, kept: int) -> np.ndarray:
        """[kept, data sets]: the candidates under which the points are most likely, at the best spread."""
        curve, (inputs, cells) = self.curve, jax.tree.map(lambda x: x[:, None], self.points)
        location = evaluate(
            curve, self.family.scale, inputs, natural(curve.parameters, curve.links, candidates)
        )
        loss = -self._distribution(location, cells).cell_log_density(cells).sum(axis=0)
        loss[~np.isfinite(loss)] = np.inf
        return loss.argmin(axis=0)[None] if kept == 1 else np.argsort(loss, axis=0, kind="stable")[:kept]

    def assess(self, values: np.ndarray) -> Trial:
        """`values` are [parameters, data sets], or any number of trials for a lone data set."""
        cells, typical = self.points.statistics, self.typical
        location, jacobian = with_jacobian(self.curve, self.family.scale, self.points.inputs, values)
        fitted = self._distribution(location, cells)
        weights, loss = cells.fish / fitted.width**2, -fitted.cell_log_density(cells).sum(axis=0)
        if fitted.gaussian:
            slope = weights * (cells.mean - location)
        else:
            step = 1e-5 * np.maximum(abs(location), 1e-2 * typical)
            nearby = type(fitted)(location + np.multiply.outer([1, -1], step), *fitted.parameters)
            slope = np.subtract(*nearby.cell_log_density(cells)) / (2 * step)
        score = np.einsum("ipt,pt->it", jacobian, slope)
        sway = np.einsum("ipt,ipt,pt->it", jacobian, jacobian, cells.fish) / self.fish
        return Trial(
            values,
            np.where(np.isfinite(loss + score.sum(axis=0)), loss, np.inf),
            fitted.parameters[0] if fitted.parameters else np.ones_like(loss),
            score,
            np.einsum("ipt,jpt->ijt", jacobian * weights, jacobian),
            typical / np.sqrt(sway),
        )

    def _distribution(self, location: np.ndarray, cells: Statistics) -> Family:
        """With the best spread. A floor under that keeps the loss finite for data that lie on the curve."""
        family = self.family.for_starts()
        if not family.spread:
            return family(location)
        squares = (cells.squares_about(location) / family(location, 1.0).width ** 2).sum(axis=0)
        floor = 1e-9 * (self.typical if family.gaussian else 1)
        return family(location, (squares / self.fish + floor**2) ** 0.5)

    def refine(self, candidates: np.ndarray, kept: int, free: np.ndarray, steps: int, hasty: bool) -> Trial:
        """Fits in the `free` parameters from each data set's `kept` likeliest candidates, by candidate.

        If `hasty`, a trial is abandoned once it lags too far behind the best to catch up at its present rate.
        """
        size, offered, count = candidates.shape
        if offered > kept:
            candidates = np.take_along_axis(candidates, self._promising(candidates, kept)[None], 1)
        rivals, eye = candidates.shape[1], np.eye(size)[..., None]
        scoring = self.at(np.tile(np.arange(count), rivals)) if rivals > 1 else self
        best = scoring.assess(candidates.reshape(size, -1))
        here, going, damping = best, np.arange(len(best.loss)), np.full(len(best.loss), 1e-4)
        unsettled, before = np.isfinite(best.loss), best.loss.copy()
        for step in range(1, steps + 1):
            if hasty and step % _REVIEW == 0:
                lag = (losses := best.loss.reshape(rivals, -1)) - losses.min(axis=0)
                unsettled &= (lag.ravel() <= _LEEWAY * (before - best.loss))[going]
                before = best.loss.copy()
            information = np.where(np.outer(free, free)[..., None], here.information, 0)
            system = information + eye * np.where(information > 0, damping * information, 1)
            move = eliminate(system, (here.score * free[:, None])[:, None])[0][:, 0]
            unsettled &= (damping < 1e7) & ~((move * here.score).sum(axis=0) < _SETTLED)
            if not unsettled.all():
                if not len(rest := np.flatnonzero(unsettled)):
                    break
                here, scoring, move = here.at(rest), scoring.at(rest), move[:, rest]
                going, damping = going[rest], damping[rest]
            trial = scoring.assess(here.values + move)
            better, unsettled = trial.loss < here.loss, ~(abs(trial.loss - here.loss) < 25 * _SETTLED)
            here = Trial(*(np.where(better, new, old) for new, old in zip(trial, here, strict=True)))
            damping = damping * np.where(better, 0.1, 10)
            for whole, part in zip(best, here, strict=True):
                whole[..., going if len(going) < len(before) else slice(None)] = part
        return best


def leading(trials: Trial, count: int, most: int) -> list[Trial]:
    """For each of `count` data sets, the best of its `trials`, and then other optima that are nearly as good.

    There are `most` in all. Where a data set has too few, the loss is infinite.
    """
    found, loss = list[Trial](), trials.loss.reshape(-1, count)
    values = trials.values.reshape(len(trials.values), -1, count)
    while True:
        found.append(
            last := trials.at(loss.argmin(axis=0) * count + np.arange(count))._replace(loss=loss.min(axis=0))
        )
        if len(found) == most:
            return found
        gap = values - last.values[:, None]
        apart = np.einsum("irt,ijt,jrt->rt", gap, last.information, gap) > _APART**2
        loss = np.where(apart & (loss < found[0].loss + _NEARLY), loss, np.inf)
