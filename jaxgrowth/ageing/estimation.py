"""Maximum likelihood, by the same engine, for the models that are not one curve with formulas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxgrowth import laplace
from jaxgrowth.errors import ModelError, are, check_known, tally, warn
from jaxgrowth.io import text
from jaxgrowth.io.output import finite
from jaxgrowth.links import Link
from jaxgrowth.mle.identifiability import UNDETERMINED
from jaxgrowth.results import summary
from jaxgrowth.results.delta import COLUMNS, z_value
from jaxgrowth.results.verdict import USABLE, FitStatus, Verdict, decide, too_few

# A likelihood that is even in x has an ordinary optimum at zero, which a log or a logit would never reach.
SIZE = Link("size", np.asarray, np.abs, np.ones_like, low=0)
SHARE = Link(
    "share",
    lambda p: np.arcsin(np.sqrt(p)),
    lambda x: np.sin(x) ** 2,
    lambda x: np.sin(np.multiply(2, x)),
    low=0,
    high=1,
)
Described = dict[str, tuple[Link, float]]  # on the link scale


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """A maximum-likelihood result. Printing it shows the summary.

    `status`, `message`, `params`, `covariance`, `loglik`, `n` and `dropped` mean what they do in a `Fit`.
    """

    status: FitStatus
    message: str
    params: pd.DataFrame
    covariance: pd.DataFrame
    loglik: float
    n_params: int
    n: int
    dropped: dict[str, int]
    _remarks: list[str]

    @property
    def usable(self) -> bool:
        return self.status in USABLE

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped.values())

    @property
    def warnings(self) -> list[str]:
        """Everything that should be read before the estimates are used."""
        left_out = [f"Rows left out: {tally(self.dropped)}."] if self.dropped else []
        return [*([f"{self.status}: {self.message}"] if self.message else []), *self._remarks, *left_out]

    def summary(self) -> str:
        left_out = f"; rows left out: {tally(self.dropped)}" if self.dropped else ""
        status = str(Verdict(self.status, self.message))
        heading = [("Data", f"{self.n:,} fish{left_out}"), ("Status", status)]
        if not self.usable:
            return "\n".join(text.fields(heading))
        heading.append(("Fit", summary.fit_line(self.loglik, self.aic, self.n_params)))
        rows = [summary.parameter_row(name, row, row[1] == 0) for name, *row in self.params.itertuples()]
        table = [["Parameter", *summary.COLUMNS], *rows]
        remarks = [("Warning", remark) for remark in self._remarks]
        parts = text.fields(heading), text.align(table), text.fields(remarks)
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with None for every number that is not finite."""
        named = ("status", "n", "n_dropped", "loglik", "aic", "warnings")
        plain = {name: getattr(self, name) for name in named}
        return finite(plain | {"params": self.params.to_dict("index")})

    def __repr__(self) -> str:
        return self.summary()


class Unknown(NamedTuple):
    name: str
    link: Link
    scale: float  # a large change, on the link scale


class Search(NamedTuple):
    """`log_likelihood(params, latent, data)` takes the unknowns on their link scales, and no latent ones."""

    log_likelihood: Callable[[jax.Array, jax.Array, Any], jax.Array]
    data: Any
    unknowns: Sequence[Unknown]
    starts: Sequence[np.ndarray]
    advice: str  # what to try if the fit cannot be trusted
    describe: Callable[[np.ndarray], Described] | None = None  # what to report, if not the unknowns
    spurious: Callable[[np.ndarray], str] | None = None  # why a maximum means nothing, however high it is
    # why the data do not determine a point, given its covariance
    diagnose: Callable[[np.ndarray, np.ndarray], str | None] | None = None


@eqx.filter_jit
def _maximise(joint: laplace.DenseJoint, origin: Any, scales: Any, hold: Any) -> laplace.Solution:
    return laplace.maximise(joint, jnp.zeros(len(origin)), transform=lambda x: origin + scales * x, hold=hold)


def log_mixture(log_densities: jax.Array, shares: jax.Array) -> jax.Array:
    """The log density of a mixture whose components are on the last axis. A share may be exactly zero."""
    largest = jax.lax.stop_gradient(jnp.where(shares > 0, log_densities, -jnp.inf).max(axis=-1))
    relative = jnp.exp(jnp.minimum(log_densities - largest[..., None], 300))
    return largest + jnp.log(jnp.sum(shares * relative, axis=-1))


def on_link_scale(option: str, given: Mapping[str, float] | None, unknowns: Sequence[Unknown]) -> np.ndarray:
    """By unknown: the value that an option gives it, or NaN."""
    if not isinstance(given, Mapping | None):
        raise ModelError(f"{option}= takes a dict by parameter name, not {given!r}.")
    names, values = [unknown.name for unknown in unknowns], np.full(len(unknowns), np.nan)
    for name, value in (given or {}).items():
        check_known(name, names, f"{option} names {name!r}, which cannot be set.")
        link = unknowns[i := names.index(name)].link
        with np.errstate(all="ignore"):
            if isinstance(value, int | float | np.number) and link.low <= value < link.high:
                values[i] = link.forward(value)
        if not np.isfinite(values[i]):
            raise ModelError(f"{option} gives {name} the value {value!r}, which it cannot take.")
    return values


def estimate(search: Search, fixed: np.ndarray, n: int, constraints: int = 0) -> dict[str, Any]:
    """The fields of an `Estimate` but `dropped`. `fixed` is NaN for each free unknown."""
    hold, scales = ~np.isnan(fixed), np.array([unknown.scale for unknown in search.unknowns])
    n_params, origins = int((~hold).sum()) - constraints, [np.where(hold, fixed, s) for s in search.starts]
    point, covariance, loglik = origins[0], np.zeros((len(hold), len(hold))), math.nan
    verdict = too_few(n, n_params)
    joint = laplace.DenseJoint(search.log_likelihood, np.zeros(0), search.data)
    best = (False, -math.inf)
    for i, origin in enumerate(origins if n > n_params else ()):
        with jax.enable_x64(True):
            found = jax.device_get(_maximise(joint, origin, scales, hold))
        reached = origin + scales * found.params
        fault = search.spurious(reached) if search.spurious else ""
        spread = found.covariance * np.outer(scales, scales)
        with np.errstate(all="ignore"):
            judged = _judge(
                search, found, fault, search.diagnose(reached, spread) if search.diagnose else None
            )
        # A proper optimum that lies below a limit found from another start is only a local one.
        if (rank := (not fault, float(found.log_likelihood) + 1e-6 * judged.usable)) > best or i == 0:
            best, verdict, loglik, point = rank, judged, float(found.log_likelihood), reached
            covariance = spread
    with np.errstate(all="ignore"):
        params, covariances, edges = _tables(search, point, covariance, verdict.usable)
    if edges:
        verdict = Verdict("boundary", f"{are(edges)} estimated at zero. The other estimates stand.")
    fields = {"params": params, "covariance": covariances, "loglik": loglik, "n_params": n_params, "n": n}
    rough = params[params["se"] > params["estimate"] / 2].filter(regex=r"^(\w+:)?(Linf|K)\b(?!\[)", axis=0)
    remark = f"{are(list(rough.index))} poorly determined, with a standard error over half the estimate."
    return verdict._asdict() | fields | {"_remarks": [remark] if verdict.usable and len(rough) else []}


def announce(result: Estimate, where: str = "") -> None:
    if result.message:
        warn(f"{where}{result.status}: {result.message}")


def _judge(search: Search, found: laplace.Solution, fault: str, cause: str | None) -> Verdict:
    errors = np.sqrt(np.diag(found.covariance))
    return decide(
        int(found.status),
        cause=f"{fault} {search.advice}" if fault else cause,
        flat=[unknown.name for unknown, se in zip(search.unknowns, errors, strict=True) if se > UNDETERMINED],
        infeasible=fault or "The likelihood does not exist at any start. Check the fixed values.",
        advice=(search.advice, search.advice),
    )


def _tables(
    search: Search, point: np.ndarray, covariance: np.ndarray, usable: bool
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Wald intervals on the link scale, the covariance by the delta method, and the names at zero."""

    def plain(at: np.ndarray) -> Described:
        return {u.name: (u.link, value) for u, value in zip(search.unknowns, at, strict=True)}

    def values(at: np.ndarray) -> np.ndarray:
        return np.array([value for _, value in describe(at).values()], dtype=float)

    describe, steps = search.describe or plain, 1e-6 * np.array([u.scale for u in search.unknowns])
    changes = [values(point + move) - values(point - move) for move in np.diag(steps)]
    slopes = np.transpose(changes) / (2 * steps)
    linked, described, z = slopes @ covariance @ slopes.T, describe(point), z_value(0.95)
    rows, stretch, edges = [], [], []
    for (name, (link, x)), se in zip(described.items(), np.sqrt(np.abs(np.diag(linked))), strict=True):
        ends, slope = np.array([x - z * se, x + z * se]), link.slope(x) * (np.sign(x) if link is SIZE else 1)
        if link in (SIZE, SHARE):
            x, top = (np.abs(x), np.inf) if link is SIZE else (np.arcsin(np.abs(np.sin(x))), np.pi / 2)
            if usable and x < 1e-3 * se:
                x, slope = 0.0, link.inverse(min(z * se, top)) / (z * se)
                edges.append(name)
            ends = np.clip([x - z * se, x + z * se], 0, top)
        sound = (np.abs(slope) * se, *link.inverse(ends))
        rows.append((link.inverse(x), *(sound if usable else (np.inf, link.low, link.high))))
        stretch.append(float(slope) if usable else np.nan)
    index = pd.Index(list(described), name="parameter")
    covariances = pd.DataFrame(linked * np.outer(stretch, stretch), index, index)
    return pd.DataFrame(rows, index, COLUMNS, dtype=float), covariances, edges
