"""A species' life cycle, as a pure JAX function of temperature."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.errors import (
    DataError,
    ModelError,
    check_known,
    one_of,
    positive,
    several,
    suggest,
    whole_number,
)
from jaxgrowth.population.matrix import Rates
from jaxgrowth.population.parts import Logistic, as_number, as_part, number
from jaxgrowth.population.stages import check_temperatures, explain, rates_at
from jaxgrowth.results.result import Result, trusted
from jaxgrowth.results.sampled import draws_of, named_by_draw

Draws = Mapping[str, ArrayLike]
_FITTED = {"Linf": "Linf", "t0": "t0", "K.top": "Kmax", "K.midpoint": "T50", "K.width": "width"}


def _numbers(values: Any) -> tuple:
    return tuple(map(as_number, several(values)))


def _on_each_side(rules: Any) -> tuple:
    return (rules, rules) if isinstance(rules, str) else several(rules)


class LifeCycle(eqx.Module):
    """An embryo stage, stages that end at given sizes, and an adult stage. It works under any JAX transform.

    A part is a number, or a JAX function of temperature. The methods follow the caller's precision. Where the
    model does not apply they raise an error that says why or, while being traced or given `draws`, give NaN.

    Attributes:
        K: a part: the von Bertalanffy rate per day. Ages count from hatching, so `t0` must be below zero.
        sizes: the length at which each immature stage ends.
        mortality: the rate per day: a number, or a function of length and temperature.
        embryo_days, embryo_survival, eggs: parts. `eggs` are per breeding female per day.
        fecund_share: the share of adults that are breeding females.
        adult_days: the span over which the adults' mortality is averaged.
        step: the matrix's time step in days.
        horizon: a stage that is not reached by this day counts as never reached.
        temperature_range: where the model holds.
        outside: `clamp` or `refuse` for temperatures beyond that, or one each for below and above.
        smooth: whether durations are exact, and so differentiable, or whole days as in the paper.
        stages: their names.
        draws: values of some `parameters` that stand for their uncertainty.
    """

    _: dataclasses.KW_ONLY
    K: Any = eqx.field(converter=as_part)
    Linf: Any = number()
    t0: Any = number()
    sizes: tuple = eqx.field(converter=_numbers)
    mortality: Any = eqx.field(converter=as_part)
    embryo_days: Any = eqx.field(converter=as_part)
    embryo_survival: Any = eqx.field(converter=as_part)
    eggs: Any = eqx.field(converter=as_part)
    fecund_share: Any = number(default=0.5)
    adult_days: Any = number(default=365)
    step: float = number(default=5, static=True)
    horizon: float = number(default=10_000, static=True)
    temperature_range: tuple = eqx.field(converter=_numbers, default=(-2, 40), static=True)
    outside: tuple = eqx.field(converter=_on_each_side, default="refuse", static=True)
    smooth: bool = eqx.field(default=False, static=True)
    stages: tuple = eqx.field(converter=several, default=(), static=True)
    draws: dict[str, Any] = eqx.field(default_factory=dict, repr=False)

    def __check_init__(self) -> None:
        for name in ("step", "horizon"):
            positive(name, getattr(self, name), below=1e5)
        if len(self.outside) != 2 or len(self.temperature_range) != 2 or np.diff(self.temperature_range) <= 0:
            raise ModelError("temperature_range takes a lowest and a highest, and outside one rule or two.")
        for rule in self.outside:
            one_of("outside", rule, ("clamp", "refuse"))
        if not isinstance(self.smooth, bool):
            raise ModelError(f"smooth is true or false, not {self.smooth!r}.")
        names, count = self.stages, len(self.sizes) + 2
        if names and not (all(isinstance(n, str) for n in names) and len(set(names)) == len(names) == count):
            raise ModelError(f"stages takes {count} names: the embryo's, one for each size, and the adult's.")
        if _traced(self):
            return
        if not self.sizes or np.any(np.diff([0, *self.sizes]) <= 0):
            raise ModelError(f"sizes takes one or more lengths in rising order, not {self.sizes!r}.")
        if self.sizes[-1] >= self.Linf:
            raise ModelError(
                f"The adult stage is never reached: it begins at {self.sizes[-1]:g}, and Linf is "
                f"{self.Linf:.4g}."
            )
        if self.t0 >= 0:
            raise ModelError(
                f"t0 must be below zero, so that fish hatch with some length, but it is {self.t0:.4g}."
            )
        positive("adult_days", self.adult_days, below=1e5)
        if not 0 <= self.fecund_share <= 1:
            raise ModelError(f"fecund_share must be between 0 and 1, not {self.fecund_share:g}.")

    @property
    def _names(self) -> tuple[str, ...]:
        """Of the stages: `stages`, or else numbered ones."""
        return self.stages or ("embryo", *(f"stage {i + 1}" for i in range(len(self.sizes))), "adult")

    @property
    def parameters(self) -> dict[str, Any]:
        """Each number by name, such as `Linf`, `sizes[0]` and `mortality.m1`."""
        leaves = jax.tree.leaves_with_path(self)
        return {_name(path): leaf for path, leaf in leaves if jnp.ndim(leaf) == 0 and path[0].name != "draws"}

    def replace(self, **changes: Any) -> "LifeCycle":
        """With other parts or settings, which take the place of any `draws` of them."""
        known = [field.name for field in dataclasses.fields(self)]
        for name in changes:
            check_known(name, known, f"A life cycle has no {name!r}.")
        kept = {name: v for name, v in self.draws.items() if name.split(".")[0].split("[")[0] not in changes}
        stages = self.stages if len(several(changes.get("sizes", self.sizes))) == len(self.sizes) else ()
        fields: dict[str, Any] = {"draws": kept, "stages": stages} | changes
        return dataclasses.replace(self, **fields)

    def with_parameters(self, values: Mapping[str, Any]) -> "LifeCycle":
        """With other values of some `parameters`."""
        self._require(values)
        changed = jax.tree.map_with_path(
            lambda path, leaf: as_number(values[name]) if (name := _name(path)) in values else leaf, self
        )
        return changed.replace(draws={name: v for name, v in self.draws.items() if name not in values})

    def with_growth(self, fit: Result, *, draws: int = 2000, seed: int = 0) -> "LifeCycle":
        """With the K(T), Linf and t0 of a fit or a posterior of `thermal_growth`, and `draws` of them."""
        found = trusted(fit)
        spec = found.prepared.spec
        plain = all(x.bare for x in spec.inputs) and not spec.covariates
        if spec.curve.name != "thermal_growth" or not plain:
            raise ModelError(
                "This needs a fit of thermal_growth(age, temperature), to plain columns and without "
                "covariates."
            )
        draws, seed = whole_number("draws", draws, 2), whole_number("seed", seed, 0)
        drawn = named_by_draw(found, draws_of(found, draws, seed))
        Linf, t0, *K = fit.params["estimate"][list(_FITTED.values())]
        fitted = self.replace(K=Logistic(*K), Linf=Linf, t0=t0)
        return fitted.replace(draws={name: drawn[own].ravel() for name, own in _FITTED.items()})

    def growth_rate(self, temperature: ArrayLike, draws: Draws | None = None) -> Array:
        """Lambda per step, in the shape of `temperature`. `draws` of named parameters add a first axis."""
        return self._run(temperature, draws, whole=False)

    def rates(self, temperature: ArrayLike, draws: Draws | None = None) -> Rates:
        """Likewise lambda with the stages' days and survival, the matrix, and its eigenvectors."""
        return self._run(temperature, draws, whole=True)

    def _require(self, names: Iterable[str]) -> None:
        for name in set(names) - set(known := self.parameters):
            raise ModelError(f"The life cycle has no parameter {name!r}. {suggest(str(name), known)}")

    def _run(self, temperature: Any, draws: Draws | None, whole: bool) -> Any:
        if concrete := not _traced(temperature):
            temperature = check_temperatures(self, as_temperatures(temperature))
        given = {} if draws is None else draws
        arrays = {str(name): v if _traced(v) else np.asarray(v, dtype=float) for name, v in given.items()}
        self._require(arrays)
        if len({jnp.shape(v) for v in arrays.values()}) > 1 or any(jnp.ndim(v) != 1 for v in arrays.values()):
            raise ModelError("draws takes a list of values for each parameter, all of one length.")
        found = _vectorised(self, jnp.asarray(temperature, dtype=float), arrays, whole)
        explainable = concrete and not arrays and not _traced(found)
        if explainable and (failed := np.isnan(found[0] if whole else found)).any():
            raise explain(self, float(temperature[failed][0]))
        return found


def as_temperatures(given: Any) -> np.ndarray:
    try:
        return np.asarray(list(given) if isinstance(given, range) else given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"Temperatures must be numbers, not {given!r}.") from None


def _name(path: tuple) -> str:
    return jax.tree_util.keystr(path).removeprefix(".").removesuffix(".value")


def _traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@functools.partial(jax.jit, static_argnums=3)
def _vectorised(cycle: LifeCycle, temperature: Array, draws: dict[str, Any], whole: bool) -> Any:
    def one(values: dict[str, Array], at: Array) -> Any:
        found = rates_at(cycle.with_parameters(values), at)
        return found if whole else found.growth_rate

    def each(at: Array) -> Any:
        return jax.vmap(one, (0, None))(draws, at) if draws else one({}, at)

    # Under vmap, every temperature would wait out the days of the coldest.
    in_turn = draws and not cycle.smooth and len(next(iter(draws.values()))) >= 64
    found = jax.lax.map(each, temperature.ravel()) if in_turn else jax.vmap(each)(temperature.ravel())
    found = jax.tree.map(lambda part: part.reshape(temperature.shape + part.shape[1:]), found)
    return jax.tree.map(lambda part: jnp.moveaxis(part, temperature.ndim, 0), found) if draws else found
