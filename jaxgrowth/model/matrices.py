"""From coefficients and random effects to each parameter's value in some rows.

The likelihood, predictions, posterior draws, simulations, batches and embedded models all come through here.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxgrowth.arrays import Array, keep_whole, pytree, static
from jaxgrowth.data.components import for_rows
from jaxgrowth.data.design import design_matrix
from jaxgrowth.data.frame import Covariates
from jaxgrowth.data.history import History
from jaxgrowth.environment.timeline import Lives, StepTerm, Timeline
from jaxgrowth.laplace.design import Fixed, LinearDesign, Random
from jaxgrowth.links import IDENTITY, Link, natural
from jaxgrowth.model.structure import Structure

RATE = "K"  # Under cohort growth this predictor is a fish's mean rate, and the increment is 1.


@pytree
class Matrices:
    """The design matrices of some predictors: those of parameters, and then any of the observation process.

    The methods take `values` by name, followed by the observation process's parameters, and `effects` by
    level. Both may have leading axes, and may belong to NumPy or to JAX.
    """

    linear: LinearDesign
    timeline: Timeline | None
    lives: Lives | None
    names: tuple[str, ...] = static()
    links: tuple[Link, ...] = static()

    def predictors(self, values: Array, effects: Array) -> list[Array]:
        """On the link scales."""
        found = self.linear.predictors(values, effects)
        if self.timeline is not None and self.lives is not None:
            found[self.names.index(RATE)] = keep_whole(self.timeline.mean_rate(values, effects, self.lives))
        return found

    def natural(self, predictors: Sequence[Array]) -> dict[str, Array]:
        return natural(self.names, self.links, predictors)

    def parameters(self, values: Array, effects: Array) -> dict[str, Array]:
        """By name, on the natural scales."""
        return self.natural(self.predictors(values, effects))

    def linearised(self, values: np.ndarray, effects: np.ndarray) -> LinearDesign:
        """The design in which the mean rate has, as its matrix, its derivatives in the coefficients here."""
        if self.timeline is None or self.lives is None:
            return self.linear
        span, fixed = self.timeline.span, list(self.linear.fixed)
        slopes = self.timeline.rate_slopes(values, effects, np.arange(span.start, span.stop), self.lives)
        fixed[self.names.index(RATE)] = Fixed(slopes.mT, None, span.start)
        return dataclasses.replace(self.linear, fixed=tuple(fixed))

    def take(self, rows: Array) -> "Matrices":
        lives = self.lives and Lives(*(values[rows] for values in self.lives))
        return dataclasses.replace(self, linear=self.linear.take(rows), lives=lives)


def build_matrices(
    structure: Structure,
    covariates: Covariates,
    fixed: Mapping[str, np.ndarray],
    components: Mapping[int, tuple[np.ndarray, np.ndarray]],
    timeline: Timeline | None,
    observed: Sequence[Fixed] = (),
) -> Matrices:
    """From the `fixed` matrices of the wanted parameters, and the codes and weights of `components`."""
    spec, rows, parts, names, links = structure.spec, covariates.size, [], [], []
    for name, link, span in zip(spec.parameters, spec.links, structure.spans, strict=True):
        if timed := name in spec.curve.timed[:2]:
            parts.append(Fixed(np.zeros((rows, 0)), np.ones(rows), 0))
        elif name in fixed and name not in spec.curve.timed:
            parts.append(Fixed(fixed[name], None, span.start))
        else:
            continue
        names.append(name)
        links.append(IDENTITY if timed else link)
    random = tuple(
        Random(codes, weights, names.index(structure.components[i].parameter), structure.levels[i].start)
        for i, (codes, weights) in components.items()
        if structure.components[i].parameter not in spec.curve.timed
    )
    return Matrices(
        LinearDesign((*parts, *observed), random),
        timeline,
        Lives(*covariates.lives) if covariates.lives else None,
        (*names, *(f"observation {i}" for i in range(len(observed)))),
        (*links, *[IDENTITY] * len(observed)),
    )


def own_matrices(structure: Structure, groups: Covariates, timeline: Timeline | None = None) -> Matrices:
    """Every predictor, for the groups that the structure was made from."""
    spec = structure.spec
    fixed = {name: own.matrix for name, own in zip(spec.parameters, structure.designs, strict=True)}
    components = {i: (own.codes, own.weights) for i, own in enumerate(structure.components)}
    observed = spec.observation.design(groups.groupings, groups.size, len(structure.names))
    return build_matrices(structure, groups, fixed, components, timeline, observed)


def build_timeline(
    structure: Structure, history: History, groupings: Collection[str], rounding: float
) -> Timeline:
    """With the random effects of `groupings`, and with hinges smoothed over a half-width of `rounding`."""
    spec, steps, random = structure.spec, history.covariates, []
    begin = spec.parameters.index(spec.curve.timed[0])
    for component, levels in zip(structure.components, structure.levels, strict=True):
        if component.parameter in spec.curve.timed and component.grouping in groupings:
            own = for_rows(component, steps, spec.pinned.get(component.grouping, ()))[0]
            random.append(Random(own.codes, own.weights, spec.curve.timed.index(own.parameter), levels.start))
    columns = [design.columns for design in structure.designs[begin : begin + 2]]
    return Timeline(
        bases=tuple(design_matrix(own, history.bent(None)).T for own in columns),
        uses_hinge=tuple(
            np.array([[(h, None) in column for h in spec.hinges] for column in own], bool) for own in columns
        ),
        knots=np.array([steps.factors[hinge] for hinge in spec.hinges]).reshape(-1, steps.size),
        rounding=np.array(rounding),
        random=tuple(random),
        origin=np.array(history.environment.origin),
        first=structure.spans[begin].start,
        term=StepTerm(spec.links[begin : begin + 2], 1 / history.environment.per_year),
    )
