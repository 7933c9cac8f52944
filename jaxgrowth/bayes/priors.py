"""Each free parameter's prior: the defaults, and the user's in their place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpyro import distributions

from jaxgrowth.errors import ModelError, suggest
from jaxgrowth.links import CORRELATION, IDENTITY, LOG, Link
from jaxgrowth.model.prepared import Prepared
from jaxgrowth.model.starts import Start

_ON_LINK, _IN_SCALES = 1.5, 2.5  # the SD on a log or logit link, and on the identity in units of the scale


class Prior(NamedTuple):
    """The distribution of one sampled value v, between `low` and `high`.

    It is `given`, or else proportional to N(v + centring @ values; loc, scale) (1 - v^2)^power. `link` takes
    v to the likelihood's own value, except that a correlation goes on to its angle.
    """

    text: str
    low: float = -np.inf
    high: float = np.inf
    loc: float = 0.0
    scale: float = np.inf
    power: float = 0.0
    centring: np.ndarray | float = 0.0
    link: Link = IDENTITY
    given: Any = None


def centre_of_priors(prepared: Prepared, candidates: list[Start]) -> Start:
    """The pooled fit, or a middling shape if that has run off towards a limit. Never the user's own start."""
    pooled, middling = candidates[-2:]
    logged = np.array([link == LOG for link in prepared.links[: prepared.sds.start]])
    apart = np.abs(pooled.values - middling.values)[: prepared.sds.start][logged].max(initial=0)
    shaped = prepared.spec.curve.diagnose and not prepared.spec.curve.log_linear and middling.feasible
    return middling if shaped and apart > 2 * _ON_LINK else pooled


def choose_priors(prepared: Prepared, start: Start, given: Mapping[str, Any] | None) -> dict[str, Prior]:
    """By name, for the free names and then for the observation process's."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"priors= takes a dict of NumPyro distributions by parameter name, not {given!r}.")
    widths = _widths(prepared, start)
    every = [
        *_coefficients(prepared, start, widths),
        *_sds(prepared, widths),
        *(Prior(own.prior, -1, 1, power=own.power, link=CORRELATION) for own in prepared.terms.correlations),
    ]
    priors = {name: own for name, own, free in zip(prepared.names, every, prepared.free, strict=True) if free}
    observation = prepared.spec.observation
    ranges = {
        observation.names[i]: observation.prior_range(i, prepared.observed)
        for i in np.flatnonzero(observation.estimated).tolist()
    }
    priors |= {name: _uniform(*default) for name, (default, _) in ranges.items()}
    for name, distribution in (given or {}).items():
        if name not in priors:
            known = name in (*prepared.names, *prepared.extras)
            hint = "It is not estimated." if known else suggest(str(name), priors)
            raise ModelError(f"priors names {name!r}, which takes no prior. {hint}")
        prior = priors[name]
        if name in prepared.names:
            prepared.check_holdable(name, "priors")
            if (i := prepared.names.index(name)) < prepared.sds.start:
                link = prepared.links[i]
                spread = name in prepared.spec.family.parameter_names()
                prior = Prior("", max(link.low, 0) if spread else link.low, link.high, link=link)
        else:
            prior = _uniform(*ranges[name][1])
        priors[name] = _replaced(name, prior, distribution)
    return priors


def _widths(prepared: Prepared, start: Start) -> dict[str, float]:
    """By parameter: the SD, on its link scale, of a change that would be surprisingly large."""
    widths = {}
    for i, (name, link) in enumerate(zip(prepared.spec.parameters, prepared.spec.links, strict=True)):
        level = np.abs(np.mean(prepared.designs[i].matrix @ start.values[prepared.spans[i]]))
        widths[name] = _IN_SCALES * max(start.scales[i], 0.2 * level) if link == IDENTITY else _ON_LINK
    return widths


def _coefficients(prepared: Prepared, start: Start, widths: dict[str, float]) -> list[Prior]:
    spec, found = prepared.spec, []
    each = zip(spec.parameters, spec.links, prepared.designs, prepared.spans, strict=True)
    for parameter, link, design, span in each:
        for i, name, column in zip(range(span.start, span.stop), design.names, design.matrix.T, strict=True):
            if prepared.timeline and parameter in spec.curve.thresholds:
                knots = prepared.timeline.knots[i - prepared.timeline.thresholds.start]
                found.append(_uniform(float(knots.min()), float(knots.max())))
            elif spec.family.shape_parameter and name == spec.family.shape_parameter.name:
                default = distributions.Gamma(*spec.family.shape_parameter.prior)
                found.append(_replaced(name, Prior("", 0, link=link), default))
            elif name == parameter:
                centring = np.zeros(len(prepared.names))
                centring[span], centring[i] = design.matrix.mean(axis=0), 0
                # The intercept of a line on log scales lies far from the data, and moves with the slope.
                remote = spec.curve.log_linear and name in spec.curve.parameters
                loc, scale = start.values[i] + centring @ start.values, widths[name] * (5 if remote else 1)
                kind = {IDENTITY: "Normal", LOG: "LogNormal"}.get(link, "LogitNormal")
                text = f"{kind}({loc:.4g}, {scale:.3g})" + (" at mean covariates" if centring.any() else "")
                positive = name == spec.family.spread and link == IDENTITY and len(design.names) == 1
                found.append(Prior(text, 0 if positive else -np.inf, loc=loc, scale=scale, centring=centring))
            else:
                standard = np.isin(column, (0, 1)).all() or parameter in spec.curve.timed
                scale = widths[parameter] / (1 if standard else column.std() or 1)
                loc = 0.0 if parameter in design.names else start.values[i]
                found.append(Prior(f"Normal({loc:.4g}, {scale:.3g})", loc=loc, scale=scale))
    return found


def _sds(prepared: Prepared, widths: dict[str, float]) -> list[Prior]:
    scales = [widths[c.parameter] / 1.5 / (np.sqrt(np.mean(c.weights**2)) or 1) for c in prepared.components]
    return [Prior(f"HalfNormal({scale:.3g})", low=0, scale=scale) for scale in scales]


def _uniform(low: float, high: float) -> Prior:
    return Prior(f"Uniform({low:.4g}, {high:.4g})", low, high)


def _replaced(name: str, default: Prior, distribution: Any) -> Prior:
    """The distribution, cut to the values that the parameter can take."""
    if not isinstance(distribution, distributions.Distribution):
        raise ModelError(f"The prior for {name} must be a NumPyro distribution, not {distribution!r}.")
    if distribution.shape() or distribution.is_discrete:
        raise ModelError(f"The prior for {name} must be continuous, and of one number.")
    support = distribution.support
    low = max(default.low, float(getattr(support, "lower_bound", -np.inf)))
    high = min(default.high, float(getattr(support, "upper_bound", np.inf)))
    if not low < high:
        raise ModelError(
            f"The prior for {name} allows no value between {default.low:g} and {default.high:g}."
        )
    return Prior(_describe(distribution), low, high, link=default.link, given=distribution)


def _describe(distribution: Any) -> str:
    kind = type(distribution).__name__
    if kind == "TransformedDistribution":
        steps = ", ".join(type(step).__name__ for step in distribution.transforms)
        return f"{_describe(distribution.base_dist)} through {steps}"
    if "Truncated" in kind and hasattr(distribution, "base_dist"):
        low, high = float(getattr(distribution, "low", -np.inf)), float(getattr(distribution, "high", np.inf))
        return f"{_describe(distribution.base_dist)} from {low:.4g} to {high:.4g}"
    values = [getattr(distribution, name, None) for name in distribution.arg_constraints]
    return f"{kind}({', '.join(f'{float(v):.4g}' for v in values if v is not None and np.ndim(v) == 0)})"
