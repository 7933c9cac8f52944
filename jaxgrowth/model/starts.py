"""Automatic starting values, and the scale of each parameter."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxgrowth.families import FAMILIES, Statistics
from jaxgrowth.links import IDENTITY
from jaxgrowth.model.cells import Cells, distinct, merge
from jaxgrowth.model.refine import Trial, refine
from jaxgrowth.model.survey import Survey

_STEPS = 60
_SHORTLIST = 256
_DF = 8.0
# A series with a gap after every level is stationary at a correlation of zero, and blind to its sign.
_RHO = 0.3


class Start(NamedTuple):
    values: np.ndarray  # by name: link-scale coefficients, SDs and angles
    scales: np.ndarray  # by parameter: a large change on its link scale
    resolutions: np.ndarray  # by random term: about the smallest SD that the data could detect
    feasible: bool
    given: bool  # whether it uses the model's own `start`
    resumed: bool = False  # whether it is an earlier fit's estimates


def starts(survey: Survey) -> Iterator[Start]:
    """Starting points, the most promising first: the user's, the best pooled fit, a middling shape.

    The last is for data whose pooled fit runs off to a limit although the full model has an optimum.
    """
    spec = survey.spec
    points = _pool(survey.cells, spec.curve.points)
    proposed = spec.curve.candidates(points.sample(spec.family), spec.curve, spec.fixed)
    if spec.start:
        yield _start(survey, points, proposed, spec.fixed | spec.start, _STEPS)._replace(given=True)
    yield _start(survey, points, proposed, spec.fixed, _STEPS)
    yield _start(survey, points, np.broadcast_to(proposed[0], proposed.shape), spec.fixed, 0)


def _pool(cells: Cells, most: int) -> Cells:
    """At most `most` points, ignoring groups. The extremes, where a curve fails first, stay exact."""
    point, first = distinct(cells.inputs, len(cells.group))
    inputs, statistics = tuple(x[first] for x in cells.inputs), merge(cells.statistics, point)
    if len(first) > most and len(inputs) == 1:
        bins = np.ceil(np.linspace(0, most - 2, len(first) - 1)).astype(int)
        bins = np.append(np.minimum(bins, most - 2), most - 1)
        fish, statistics = statistics.fish, merge(statistics, bins)
        inputs = (np.bincount(bins, fish * inputs[0]) / statistics.fish,)
    elif len(first) > most:
        # An average over several inputs need not lie near the curve, so take a spread of the points instead.
        extremes = [pick(x) for x in inputs for pick in (np.argmin, np.argmax)]
        spread = np.linspace(0, len(first) - 1, max(0, most - len(extremes))).astype(int)
        chosen = np.unique([*extremes, *spread])[:most]
        inputs, statistics = tuple(x[chosen] for x in inputs), Statistics(*(s[chosen] for s in statistics))
    return Cells(np.zeros(len(inputs[0]), dtype=int), inputs, statistics)


def _best_trial(
    survey: Survey, points: Cells, proposed: np.ndarray, known: Mapping[str, float], steps: int
) -> Trial:
    """The best pooled fit from the proposed candidates, with the `known` parameters held."""
    curve, spare = survey.spec.curve, (0, survey.spec.curve.points - len(points.group))
    fish, mean, squares = points.statistics
    padded = Statistics(np.pad(fish, spare), np.pad(mean, spare, "edge"), np.pad(squares, spare))
    inputs = tuple(np.pad(x, spare, "edge") for x in points.inputs)
    free = np.array([name not in known for name in curve.parameters])
    with np.errstate(all="ignore"):
        columns = zip(curve.parameters, curve.links, proposed.T, strict=True)
        candidates = np.stack(
            [
                link.forward(np.where(name in known, known.get(name, 0), column))
                for name, link, column in columns
            ],
            axis=1,
        )
    # A value outside its link's range, such as a negative t0 on a log link, starts from the middle instead.
    candidates = np.where(np.isfinite(candidates), candidates, 0)

    # Pooled points keep only means and variances.
    family = FAMILIES["normal"] if survey.spec.family.tails else survey.spec.family

    def run(candidates: np.ndarray, steps: int) -> Trial:
        with jax.enable_x64(True):
            return jax.device_get(refine(curve, family, inputs, padded, candidates, free, steps))

    if len(candidates) > _SHORTLIST:
        batches = np.split(candidates, len(candidates) // _SHORTLIST)
        losses = np.concatenate([run(batch, 0).loss for batch in batches])
        candidates, steps = candidates[np.argsort(losses)[:_SHORTLIST]], 2 * steps
    trials = run(candidates, steps)
    best = int(np.argmin(trials.loss))
    return Trial(*(field[best] for field in trials))


def _start(
    survey: Survey, points: Cells, proposed: np.ndarray, known: Mapping[str, float], steps: int
) -> Start:
    spec = survey.spec
    trial = _best_trial(survey, points, proposed, known, steps)
    levels = np.array(trial.values)
    # A parameter with no effect here would get an endless scale, which would hide that it has none.
    largest = max(1, *(np.abs(x).max() for x in (*points.inputs, points.statistics.mean, levels)))
    scales = np.where(trial.reach > 0, np.minimum(trial.reach, largest), largest)
    information = np.diag(trial.information) / points.statistics.fish.sum()
    typical = (float(trial.spread) if 0 < trial.spread < np.inf else 1.0, _DF)
    for name, link, value in zip(spec.family.parameters, spec.links[len(levels) :], typical, strict=False):
        value = known.get(name, value if value < link.high else 0.5)
        levels, scales = np.append(levels, link.forward(value)), np.append(scales, value)
        information = np.append(information, 2 * (link.slope(levels[-1]) / value) ** 2)
    # Thresholds are in standard units.
    scales = np.where(
        [link == IDENTITY for link in spec.links] & ~np.isin(spec.parameters, spec.curve.timed[2:]), scales, 1
    )

    # The spread in a parameter, and then in each random coefficient, that would account for all the scatter.
    scatter = 1 / np.sqrt(np.fmax(information, (3 * scales) ** -2.0))
    scatter = scatter[list(survey.likelihood.owners)] / [
        np.sqrt(np.mean(t.weights**2)) or 1 for t in survey.terms
    ]
    dependence = survey.dependence
    guesses = [*0.5 * scatter, *[0] * len(dependence.pairs), *[_RHO] * len(dependence.series)]
    random = np.array(
        [known.get(*pair) for pair in zip(survey.names[survey.sds.start :], guesses, strict=True)]
    )
    coefficients = [_coefficients(survey, i, level, known) for i, level in enumerate(levels)]
    return Start(
        values=np.concatenate([*coefficients, random[: len(scatter)], np.arcsin(random[len(scatter) :])]),
        scales=scales,
        resolutions=scatter / np.sqrt([survey.fish / len(term.levels) for term in survey.terms]),
        feasible=bool(np.isfinite(trial.loss)),
        given=False,
    )


def _coefficients(survey: Survey, i: int, level: float, known: Mapping[str, float]) -> np.ndarray:
    """Coefficients that keep parameter `i` as near to `level` as the known ones allow."""
    design, parameter = survey.designs[i], survey.spec.parameters[i]
    values = np.array(
        [level if name == parameter else known.get(name, 0) for name in design.names], dtype=float
    )
    unknown = np.array([name not in known for name in design.names])
    if survey.spec.formulas[i].fixed.terms and unknown.any():
        gap = level - design.matrix @ values
        values[unknown] += np.linalg.lstsq(design.matrix[:, unknown], gap)[0]
    return values
