"""Several tables, such as lengths at age and tags, fitted together."""

import collections
from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth import laplace
from jaxgrowth.ageing.estimation import SIZE, Estimate, Search, Unknown, announce, estimate
from jaxgrowth.arrays import total
from jaxgrowth.errors import ModelError, check_known, errors_begin, several, warn
from jaxgrowth.io.columns import Labels
from jaxgrowth.mle.identifiability import fault_of_source
from jaxgrowth.mle.optimum import optimum_at
from jaxgrowth.model.model import Model
from jaxgrowth.model.prepared import Prepared, prepare
from jaxgrowth.model.starts import Start, feasible_start

Source = tuple[Model, pd.DataFrame] | tuple[Model, pd.DataFrame, str]


def joint_growth(sources: Mapping[str, Source], *, separate: str | Iterable[str] = ()) -> Estimate:
    """Maximise the sum of several log-likelihoods, whose curves share the parameters that have one name.

    Each source has its own spread and its own random effects. A name that several sources have, and do not
    share, gets the source's as a prefix, as in `tags:sigma`. Compare `aic` with and without `separate` to see
    whether the sources agree.

    Args:
        sources: by name, a model, its table and, if need be, the column of counts:
            `{"ages": (von_bertalanffy_model, fish), "tags": (fabens_model, tags)}`.
        separate: parameters of the curves that are not to be shared.
    """
    if not isinstance(sources, Mapping) or len(sources) < 2:
        raise ModelError(
            "joint_growth takes two or more sources: {'ages': (model, fish), 'tags': (model, tags)}."
        )
    parts = {str(name): _prepare(name, source) for name, source in sources.items()}
    shared = _shared(parts, separate := list(several(separate)))
    times = collections.Counter(name for prepared in parts.values() for name in prepared.names)
    unknowns, fixed, places, begun = dict[str, Unknown](), dict[str, float](), [], []
    for source, prepared in parts.items():
        start, own = feasible_start(prepared), []
        for unknown, value, free in zip(_unknowns(prepared, start), start.values, prepared.free, strict=True):
            apart = times[unknown.name] > 1 and unknown.name.partition("[")[0] not in shared
            name = f"{source}:{unknown.name}" if apart else unknown.name
            unknowns.setdefault(name, unknown._replace(name=name))
            own.append(list(unknowns).index(name))
            if not free and fixed.setdefault(name, value) != value:
                raise ModelError(f"{name} is shared, but the sources fix it at different values.")
        places.append(np.array(own))
        begun.append(start)

    # One source may not determine the curve alone, so each in turn supplies the shared starting values.
    origins = list[np.ndarray]()
    for lead, first in enumerate(begun):
        for start in (first, *first.rivals):
            origins.append(origin := np.zeros(len(unknowns)))
            for places_of_one, one in (*zip(places, begun, strict=True), (places[lead], start)):
                origin[places_of_one] = one.values
    arrays = [(part.traced, own, part.observed) for part, own in zip(parts.values(), places, strict=True)]
    advice = "Fix a parameter, share more of them, or drop a term."

    def diagnose(point: np.ndarray, covariance: np.ndarray) -> str | None:
        """A shared curve is determined if any source determines it. Separate ones must each be."""
        causes = [
            fault_of_source(prepared, optimum_at(prepared, start, point[own], covariance[np.ix_(own, own)]))
            for prepared, start, own in zip(parts.values(), begun, places, strict=True)
        ]
        named = (
            f"In the source {name!r}: {cause}" for name, cause in zip(parts, causes, strict=True) if cause
        )
        return next(named, None) if separate or all(causes) else None

    search = Search(_log_likelihood, arrays, list(unknowns.values()), origins, advice, diagnose=diagnose)
    held = np.array([fixed.get(name, np.nan) for name in unknowns])
    fields = estimate(search, held, sum(part.fish for part in parts.values()))
    dropped = {f"{name}: {why}": n for name in parts for why, n in parts[name].frame.tally.dropped.items()}
    for concern in (concern for prepared in parts.values() for concern in prepared.concerns):
        warn(concern)
    announce(result := Estimate(**fields, dropped=dropped))
    return result


def _prepare(name: str, source: Source) -> Prepared:
    if not (isinstance(source, tuple | list) and len(source) in (2, 3) and isinstance(source[0], Model)):
        raise ModelError(f"The source {name!r} must be a jg.Model and its table, as (model, table).")
    with errors_begin(f"In the source {name!r}"):
        prepared = prepare(source[0]._spec, source[1], source[2] if len(source) == 3 else None)
    if prepared.terms.correlations or prepared.spec.observation.estimated.any():
        raise ModelError(
            f"The source {name!r} has correlated effects, an AR1 series or an estimated limit, which a joint "
            "fit does not take. Add up the log-likelihoods of model.bind instead."
        )
    return prepared


def _shared(parts: Mapping[str, Prepared], separate: list[str]) -> set[str]:
    meanings = collections.defaultdict(list)
    for prepared in parts.values():
        spec = prepared.spec
        each = zip(spec.curve.parameters, spec.links, prepared.designs, spec.formulas, strict=False)
        for name, link, design, formula in each:
            values = [prepared.groups.factors[factor] for factor in formula.fixed.factors]
            levels = [part.levels for part in values if isinstance(part, Labels)]
            centred = any(word in own for own in design.names for word in ("center(", "scale("))
            meanings[name].append((link, design.names, levels, id(prepared) * centred))
    common = {name for name, found in meanings.items() if len(found) > 1}
    for name in separate:
        check_known(name, common, f"separate names {name!r}, which the curves do not share.")
    for name in sorted(common.difference(separate)):
        if any(meaning != meanings[name][0] for meaning in meanings[name]):
            raise ModelError(
                f"To be shared, {name} needs the same link, fixed terms and levels in every source, and no "
                "center() or scale(). Make them alike, or list it in separate=."
            )
    if not common:
        raise ModelError("The curves have no parameter in common.")
    return common.difference(separate)


def _unknowns(prepared: Prepared, start: Start) -> list[Unknown]:
    reach = [
        scale / (size or 1)
        for scale, design in zip(start.scales, prepared.designs, strict=True)
        for size in np.abs(design.matrix).max(axis=0)
    ]
    owners = [start.scales[prepared.spec.parameters.index(own.parameter)] for own in prepared.components]
    links = [*prepared.links[: prepared.sds.start], *[SIZE] * len(owners)]
    return list(map(Unknown, prepared.names, links, [*reach, *owners]))


def _log_likelihood(params: jax.Array, _: jax.Array, sources: list[tuple]) -> jax.Array:
    return total(
        laplace.marginal(joint, jnp.append(params[own], observed)).log_likelihood
        for joint, own, observed in sources
    )
