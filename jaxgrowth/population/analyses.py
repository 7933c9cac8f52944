"""Tables of a life cycle's rates, and of what lambda is sensitive to. The work is done in float64."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike
from scipy import optimize

from jaxgrowth.errors import ModelError, expect, positive, warn, whole_number
from jaxgrowth.population.life_cycle import LifeCycle, as_temperatures
from jaxgrowth.population.parts import PowerMortality, as_number
from jaxgrowth.population.stages import check_temperatures
from jaxgrowth.results.delta import z_value
from jaxgrowth.results.regression import regress

_PARTS = ("K", "embryo_days", "embryo_survival", "eggs")
_UNDRAWN = ("Linf", "t0", "fecund_share", "mortality.warming")  # in the Monte Carlo analysis


def checked_cycle(cycle: Any) -> LifeCycle:
    return expect(cycle, LifeCycle, "A LifeCycle is needed, such as sheepshead_minnow()")


def vital_rates(
    cycle: LifeCycle, temperatures: ArrayLike | range | None = None, *, confidence: float = 0.95
) -> pd.DataFrame:
    """A row for each temperature, by default each whole degree of the model's range.

    It has `growth_rate`, with `se`, `lower` and `upper` if the life cycle has draws; and for each stage its
    `days`, `survival`, the matrix's `P`, `G` and `F`, its stable `share` and its reproductive `value`, named
    as in `days_larva`.
    """
    low, high = checked_cycle(cycle).temperature_range
    z_value(confidence)
    degrees = np.arange(np.ceil(low), np.floor(high) + 1)
    given = as_temperatures(degrees if temperatures is None else temperatures).ravel()
    used = check_temperatures(cycle, given)
    with jax.enable_x64(True):
        rates = jax.device_get(cycle.rates(used))
        drawn = np.asarray(cycle.growth_rate(used, cycle.draws)) if cycle.draws else None
    columns = {"growth_rate": rates.growth_rate}
    if drawn is not None:
        if failed := int(np.isnan(drawn).any(axis=1).sum()):
            warn(
                f"In {failed:,} of {len(drawn):,} draws, a stage is skipped or never reached at some "
                "temperature. The intervals there leave those out, and are too narrow."
            )
        by_draw = pd.DataFrame(drawn)
        lower, upper = by_draw.quantile([0.5 - confidence / 2, 0.5 + confidence / 2]).to_numpy()
        columns |= {"se": by_draw.std().to_numpy(), "lower": lower, "upper": upper}
    for kind, names, values in (
        ("days", cycle._names, rates.days),
        ("survival", cycle._names, rates.survival),
        ("P", cycle._names, np.diagonal(rates.matrix, 0, 1, 2)),
        ("G", cycle._names[:-1], np.diagonal(rates.matrix, -1, 1, 2)),
        ("F", cycle._names[-2:], rates.matrix[:, 0, -2:]),
        ("share", cycle._names, rates.stable_distribution),
        ("value", cycle._names, rates.reproductive_value),
    ):
        columns |= {f"{kind}_{name}": column for name, column in zip(names, values.T, strict=True)}
    return pd.DataFrame(columns, pd.Index(given, name="temperature"))


def elasticities(cycle: LifeCycle, temperatures: ArrayLike | range) -> pd.DataFrame:
    """The exact d log lambda / d log x of the smooth mode, by temperature and for each of `parameters`."""
    given, smooth = as_temperatures(temperatures).ravel(), checked_cycle(cycle).replace(smooth=True)
    used, values = check_temperatures(cycle, given), smooth.parameters
    with jax.enable_x64(True):
        rate, slopes = np.asarray(smooth.growth_rate(used)), jax.device_get(_slopes(smooth, values, used))
    columns = {name: slopes[name] * value / rate for name, value in values.items()}
    return pd.DataFrame(columns, pd.Index(given, name="temperature")).rename_axis(columns="parameter")


@jax.jit
def _slopes(cycle: LifeCycle, values: dict[str, Any], temperatures: jax.Array) -> dict[str, jax.Array]:
    return jax.jacfwd(lambda at: cycle.with_parameters(at).growth_rate(temperatures))(values)


def sensitivity(
    cycle: LifeCycle, temperature: float, *, spread: float = 0.2, draws: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """The paper's Monte Carlo analysis, with the parameter that matters most first.

    The parts' values at this temperature, the sizes, `adult_days` and the parameters of mortality are all
    drawn at once, uniformly within `spread` of their `value`. A `sensitivity` is the slope of lambda on one
    of them, times its value over lambda's, and `se` is its Monte Carlo error. `elasticity` is the exact local
    one.
    """
    at = float(check_temperatures(checked_cycle(cycle), np.array(as_number(temperature))))
    rng, spread = np.random.default_rng(whole_number("seed", seed, 0)), positive("spread", spread, below=1)
    with jax.enable_x64(True):
        base = float(cycle.growth_rate(at))
        fixed = cycle.replace(**{name: getattr(cycle, name)(at) for name in _PARTS})
        values = {name: value for name, value in fixed.parameters.items() if value and name not in _UNDRAWN}
        factors = rng.uniform(1 - spread, 1 + spread, (len(values), whole_number("draws", draws, 10)))
        drawn = pd.DataFrame(factors.T * list(values.values()), columns=list(values))
        if "embryo_survival" in drawn:
            drawn["embryo_survival"] = drawn["embryo_survival"].clip(upper=1)
        rates = np.asarray(fixed.growth_rate(at, {name: drawn[name].to_numpy() for name in values}))
    kept = np.isfinite(rates)
    if kept.sum() < 3:
        raise ModelError("In nearly every draw a stage is skipped or never reached. Use a smaller spread.")
    if not kept.all():
        warn(
            f"{np.sum(~kept):,} of {draws:,} draws are left out, because a stage is skipped or never reached."
        )
    lines = [
        regress(rates[kept] / base, drawn[[name]].to_numpy()[kept] / value).table(pd.Index([name]))
        for name, value in values.items()
    ]
    table = pd.concat(lines)[["estimate", "se"]].rename(columns={"estimate": "sensitivity"})
    table = table.assign(elasticity=elasticities(fixed, at).iloc[0], value=list(values.values()))
    return table.rename_axis("parameter").sort_values("sensitivity", key=np.abs, ascending=False)


def calibrate(cycle: LifeCycle, temperature: float, *, young: float, adult: float) -> LifeCycle:
    """The life cycle with the m1 and m2 that give two mortalities at that temperature.

    `young` is the share that die from hatching to maturity, and `adult` the share that die in `adult_days`.
    """
    if not isinstance(checked_cycle(cycle).mortality, PowerMortality):
        raise ModelError("calibrate sets m1 and m2, so the life cycle needs a PowerMortality.")
    at = float(check_temperatures(cycle, np.array(as_number(temperature))))
    wanted = -np.log1p([-positive("young", young, below=1), -positive("adult", adult, below=1)])

    def gaps(m2: float) -> tuple[float, np.ndarray]:
        """A trial m1 that keeps survival in range, and the log of the hazards over those wanted."""
        m1 = 1e-3 / np.sqrt(max(hatch**m2, cycle.Linf**m2) * cycle.sizes[-1] ** m2)
        trial = cycle.with_parameters({"mortality.m1": m1, "mortality.m2": m2})
        survival = np.asarray(trial.rates(at).survival)
        return m1, np.log(-np.array([np.log(survival[1:-1]).sum(), np.log(survival[-1])]) / wanted)

    with jax.enable_x64(True), np.errstate(all="ignore"):
        hatch = float(-cycle.Linf * np.expm1(cycle.K(at) * cycle.t0))
        reach = 4.0
        if not np.diff(gaps(-reach)[1])[0] < 0 < np.diff(gaps(reach)[1])[0]:
            raise ModelError(
                f"No m2 between {-reach:g} and {reach:g} gives both mortalities. Check that they are shares."
            )
        m2 = optimize.brentq(lambda m2: np.diff(gaps(m2)[1])[0], -reach, reach)
        m1, gap = gaps(m2)
    return cycle.with_parameters({"mortality.m1": m1 * np.exp(-gap[0]), "mortality.m2": m2})
