"""Whether the chains can be trusted, by the diagnostics of Vehtari et al. (2021) as ArviZ computes them."""

import contextlib
import importlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.errors import JaxgrowthError, listing
from jaxgrowth.results.verdict import Verdict

DIAGNOSTICS = ["rhat", "ess_bulk", "ess_tail"]


@contextlib.contextmanager
def quiet_arviz() -> Iterator[ModuleType]:
    """ArviZ, without its notices. What it would warn of is reported in this package's own words."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield _import_arviz()


def _import_arviz() -> ModuleType:
    """Some releases write to the user's cache folder on import. If that fails, they get a temporary one."""
    with contextlib.suppress(OSError):
        return importlib.import_module("arviz")
    before = os.environ.get("XDG_CACHE_HOME")
    try:
        with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
            return importlib.import_module("arviz")
    except OSError as error:
        raise JaxgrowthError(
            f"ArviZ, which judges the chains, needs a cache folder that it can write to: {error}"
        ) from None
    finally:
        os.environ.pop("XDG_CACHE_HOME", None)
        os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})


def load_arviz() -> None:
    """Import it before the chains run: a failure then loses nothing, and the time overlaps their compile."""
    with quiet_arviz():
        pass


def arviz_data(groups: dict[str, dict[str, np.ndarray]], **options: Any) -> Any:
    """ArviZ's container. A slash in a name, which it would take for a path, becomes an underscore."""

    def renamed(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {renamed(key): renamed(value) for key, value in entry.items()}
        if isinstance(entry, list):
            return list(map(renamed, entry))
        return entry.replace("/", "_") if isinstance(entry, str) else entry

    groups, options = renamed(groups), renamed(options)
    with quiet_arviz() as arviz:
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **options)
        return arviz.from_dict(groups, **options)


def diagnose(draws: np.ndarray) -> np.ndarray:
    """[columns, diagnostics] from [chains, draws, columns]; NaN for a column that never changes."""
    table, moving = np.full((draws.shape[2], 3), np.nan), np.ptp(draws, axis=(0, 1)) > 0
    if moving.any():
        own = draws[..., moving]
        # R-hat splits each chain in two, so one chain can be checked as its halves.
        halves = own[:, : own.shape[1] // 2 * 2].reshape(2, -1, own.shape[2]) if len(own) == 1 else own
        data, split = (arviz_data({"posterior": {"x": part}}) for part in (own, halves))
        with quiet_arviz() as arviz:
            bulk, tail = arviz.ess(data, method="bulk"), arviz.ess(data, method="tail", prob=(0.05, 0.95))
            table[moving] = np.transpose([part["x"].to_numpy() for part in (arviz.rhat(split), bulk, tail)])
    return table


def judge(sampled: pd.DataFrame, effects: np.ndarray, diverging: np.ndarray) -> tuple[Verdict, list[str]]:
    """The status and milder warnings, from the diagnostics of the parameters and of the effects."""
    rhat, ess = sampled["rhat"].fillna(np.inf), sampled[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    worst_effect, divergences = np.nan_to_num(effects[:, 0]).max(initial=0), int(diverging.sum())
    problems = []
    if len(high := rhat[rhat >= 1.01]):
        problems.append(f"R-hat reaches {high.max():.3f}, for {listing(high.index)}: the chains disagree.")
    if worst_effect > 1.05:
        problems.append(f"R-hat reaches {worst_effect:.3f} among the random effects.")
    if len(low := ess[ess < 400]):
        problems.append(f"The effective sample size is as low as {low.min():.0f}, for {listing(low.index)}.")
    if problems:
        problems[-1] += " Take more draws, or give firmer priors."
    if divergences:
        problems.append(
            f"{divergences:,} of the {diverging.size:,} draws diverged, so part of the posterior may be "
            "missed. Raise target_accept, give firmer priors, or simplify the model."
        )
    if rhat.max() > 1.05 or worst_effect > 1.1 or ess.min() < 100 or diverging.mean() > 0.01:
        return Verdict("not_converged", " ".join(problems)), []
    return Verdict("converged"), problems
