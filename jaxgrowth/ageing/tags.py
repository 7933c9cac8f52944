"""Growth of fish that were measured twice: rates, Francis's (1988) model, and ages for a Fabens fit."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth import curves
from jaxgrowth.ageing import estimation, tables
from jaxgrowth.ageing.estimation import SHARE, SIZE, Described, Estimate, Search, Unknown, log_mixture
from jaxgrowth.errors import DataError, ModelError, non_negative, one_of, positive, warn
from jaxgrowth.inference.groups import Columns, Groups, names_of
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.io.times import YEAR, holds_dates
from jaxgrowth.links import IDENTITY, LOG
from jaxgrowth.results.result import Result, derive, trusted


@takes_tables
def growth_rates(
    data: pd.DataFrame, *, initial: str, final: str, time: Columns, per: Literal["year", "day"] | None = None
) -> pd.DataFrame:
    """For each row of lengths or weights: the `change`, that as a `percent`, and three rates.

    They are `absolute`, change / time; `relative`, that over the initial size; and `instantaneous`,
    log(final / initial) / time. A row with a missing value or no time elapsed has none, with a `FitWarning`.

    Args:
        time: the column of time elapsed, in any unit; or the two columns of its start and end.
        per: the unit of time between two dates. The default is the year.
    """
    first, second = (tables.numbers(data, name, "size") for name in (initial, final))
    span = tables.elapsed(data, time)
    if per is not None:
        one_of("per", per, ("year", "day"))
        if not holds_dates(tables.column(data, names_of("time", time)[0])):
            raise ModelError("per= is for two columns of dates. Other times keep their own unit.")
        span = np.round(span * YEAR) if per == "day" else span
    span[span == 0], change = np.nan, second - first
    if lacking := np.isnan(change + span).sum():
        warn(f"Rows with a missing value, or no time elapsed, have no rates: {lacking:,}.")
    table = pd.DataFrame({"change": change, "percent": 100 * change / first}, data.index)
    rates = {"absolute": change, "relative": change / first, "instantaneous": np.log(second / first)}
    return table.assign(**{name: amount / span for name, amount in rates.items()})


def anchor(fit: Result, age: float, length: float, *, at: pd.DataFrame | None = None) -> pd.DataFrame:
    """t0 = age + log(1 - length / Linf) / K, which puts a `fabens` curve through a fish of known age.

    The error is that of Linf and K alone: the fish is taken to be typical. `at` is as for `jg.derive`.
    """
    spec = trusted(fit).prepared.spec
    if spec.curve.name != "fabens":
        raise ModelError(f"A fit of fabens is needed here, not one of {spec.curve.name}.")
    age, length = non_negative("age", age), positive("length", length)

    def t0(values: Mapping[str, Any]) -> Any:
        return age + np.log1p(-length / values["Linf"]) / values["K"]

    if (Linf := derive(lambda values: values["Linf"], fit, at=at)["estimate"].min()) <= length:
        raise ModelError(f"The curve never reaches a length of {length:g}, since Linf is {Linf:.4g}.")
    return derive(t0 if at is not None else lambda values: {"t0": t0(values)}, fit, at=at)


@takes_tables
def francis(
    data: pd.DataFrame,
    *,
    release: str,
    recapture: str,
    time: Columns,
    lengths: tuple[float, float] | None = None,
    by: Columns = None,
    bias: bool = False,
    fixed: Mapping[str, float] | None = None,
) -> Estimate:
    """Growth in a year at two reference lengths, from tagged fish. Negative increments are data.

    An increment with mean mu is N(mu + m, (nu mu)^2 + s^2) or, for a share p of outliers, uniform over the
    range of all the increments. The parameters are `g70` and the like, `nu`, `s`, `m` and `p`, and then the
    `Linf` and `K` that they imply, which are NaN unless growth slows with length.

    Args:
        release, recapture: the columns of the two lengths.
        time: the column of years at large; or the two columns of the dates, or of the times in years.
        lengths: the reference lengths. The default is the 10th and 90th percentiles at release, rounded.
        by: columns whose groups each have their own growth. They share the other parameters.
        bias: whether to estimate `m`, the mean error of measurement, which is otherwise zero.
        fixed: values to hold, such as `{"p": 0}`.
    """
    first, second = (tables.numbers(data, name, "size") for name in (release, recapture))
    years, groups = tables.elapsed(data, time), Groups.read(data, by)
    kept, dropped = tables.complete_rows({release: first, recapture: second, "time at large": years}, groups)
    first, years, increment = first[kept], years[kept], (second - first)[kept]
    present, group = np.unique(groups.codes[kept], return_inverse=True)
    if not years.any() or not np.ptp(increment):
        raise DataError("The fish need some time at large, and increments that are not all the same.")
    alpha, beta = _reference_lengths(lengths, first)

    suffixes = [f"[{groups.name(i)}]" if groups.name(i) else "" for i in present]
    spread, rate = float(increment.std()), np.bincount(group, increment) / (np.bincount(group, years) + 1e-9)
    pace = math.sqrt(increment @ increment / (years @ years))
    unknowns = [
        *(Unknown(f"g{at:g}{suffix}", IDENTITY, pace) for suffix in suffixes for at in (alpha, beta)),
        Unknown("nu", SIZE, 1),
        Unknown("s", LOG, 1),
        Unknown("m", IDENTITY, spread),
        Unknown("p", SHARE, 1),
    ]
    held = estimation.on_link_scale("fixed", fixed, unknowns)
    if not bias and np.isnan(held[-2]):
        held[-2] = 0

    def describe(point: np.ndarray) -> Described:
        found = {u.name: (u.link, x) for u, x in zip(unknowns, point, strict=True)}
        for suffix, (small, large) in zip(suffixes, point[:-4].reshape(-1, 2), strict=True):
            slowing = (small - large) / (beta - alpha) if small > large else np.nan
            found[f"Linf{suffix}"] = LOG, np.log(alpha + small / slowing)
            found[f"K{suffix}"] = LOG, np.log(-np.log1p(-slowing))
        return found

    starts = [
        np.append(np.repeat(rate, 2), [nu, math.log(s * spread), 0, p])
        for nu, s, p in ((0.3, 0.3, 0.15), (0.1, 0.7, 0.05), (0.6, 0.1, 0.3))
    ]
    arrays = (first, years, increment, group, np.array([alpha, beta]))
    advice = "Fix p or nu, pool groups, or add fish of other lengths and times at large."
    search = Search(_log_likelihood, arrays, unknowns, starts, advice, describe)
    result = Estimate(**estimation.estimate(search, held, len(kept)), dropped=dropped)
    estimation.announce(result)
    return result


def _reference_lengths(given: tuple[float, float] | None, released: np.ndarray) -> tuple[float, float]:
    if given is None:
        low, high = (float(f"{value:.3g}") for value in np.quantile(released, [0.1, 0.9]))
        if low == high:
            raise DataError("Nearly all the fish were released at one length. Give two with lengths=.")
        return low, high
    lengths = [positive("A reference length", length) for length in given] if np.shape(given) == (2,) else []
    if not lengths or lengths[0] >= lengths[1]:
        raise ModelError(f"lengths= takes two lengths, the smaller first, not {given!r}.")
    return lengths[0], lengths[1]


def _log_likelihood(params: jax.Array, _: jax.Array, data: tuple) -> jax.Array:
    released, years, increment, group, lengths = data
    (small, large), (nu, log_s, m, angle) = params[:-4].reshape(-1, 2)[group].T, params[-4:]
    mean = curves.francis(released, years, small, large, *lengths)
    usual = jax.scipy.stats.norm.logpdf(increment, mean + m, jnp.sqrt((nu * mean) ** 2 + jnp.exp(2 * log_s)))
    densities = jnp.stack([usual, jnp.full_like(usual, -jnp.log(jnp.ptp(increment)))], axis=-1)
    return log_mixture(densities, jnp.array([jnp.cos(angle), jnp.sin(angle)]) ** 2).sum()
