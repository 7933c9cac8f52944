"""Smooth forces, which are the leapfrog's gradients, for a density that has kinks.

A leapfrog step that crosses a kink makes an error in the energy that is proportional to the step, and not to
its square, so the steps must be short. But the leapfrog is reversible and keeps volume under any force that
depends on the position alone. So the force can be that of slightly rounded hinges. The energies that choose
the draw are those of the exact density, which is therefore still what the chains converge to.
"""

from dataclasses import replace

import jax
import numpy as np

from jaxgrowth.arrays import Array, pytree
from jaxgrowth.environment.timeline import Timeline
from jaxgrowth.mle.kinks import ROUNDING
from jaxgrowth.model.likelihood import TracedLikelihood

_WIDTH = 0.15  # in standard errors of a threshold: about half of a leapfrog step


@pytree
class _SmoothSlopes(Timeline):
    """Its values are those of sharp hinges, and its derivatives those of rounded ones."""

    def predictors(self, values: Array, effects: Array) -> list[Array]:
        smooth = Timeline.predictors(self, values, effects)
        exact = Timeline.predictors(replace(self, rounding=0.0), values, effects)
        return [a + jax.lax.stop_gradient(b - a) for a, b in zip(smooth, exact, strict=True)]


def with_smooth_forces(likelihood: TracedLikelihood, errors: np.ndarray) -> TracedLikelihood:
    """`errors` holds the standard error of each of the likelihood's parameters."""
    timeline = likelihood.matrices.timeline
    if timeline is None or not len(timeline.knots):
        return likelihood
    rounding = np.fmin(_WIDTH * errors[timeline.thresholds, None], ROUNDING)
    smooth = _SmoothSlopes(**vars(timeline) | {"rounding": rounding})
    return replace(likelihood, matrices=replace(likelihood.matrices, timeline=smooth))
