"""Fits to the same fish, side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxgrowth.bayes.checks import error_of_sum
from jaxgrowth.bayes.posterior import Posterior
from jaxgrowth.errors import ModelError, check_known, warn
from jaxgrowth.inference.fit import Fit
from jaxgrowth.inference.nesting import match_rows, nested
from jaxgrowth.io.frames import takes_tables
from jaxgrowth.links import LOG
from jaxgrowth.mle.folds import Errors, choose_folds, cross_validate
from jaxgrowth.results.result import Result, checked_fit


@takes_tables
def compare(
    fits: Mapping[Any, Result] | Sequence[Result],
    *,
    versus: Hashable | None = None,
    folds: int | None = None,
    by: str | pd.Series | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each fit, in the order given: information criteria, likelihood-ratio tests and errors.

    The columns are `status`, `n_params`, `loglik`, `aic`, `delta_aic`, `weight`, `aicc`, `bic`, and the
    test's `versus`, `chi2`, `df` and `p_value`. A fit that cannot be trusted gets NaN, and a warning.

    Posteriors are compared by `Posterior.loo` instead: `elpd`, `se`, `p_loo`, `delta_elpd` and `delta_se`.

    Args:
        fits: a dict by name, or a list, whose fits are named M1, M2 and so on.
        versus: the fit to test each larger one against, which you vouch is a special case of them. By default
            each is tested against the largest that is recognised as its special case.
        folds: adds `mse`, the mean squared error in a cross-validation with this many folds, and `log_mse`
            for lognormal fits. Every fit gets the same folds.
        by: holds out whole groups: the name of a column that some fit uses, or any column as a Series.
        seed: of the assignment to folds.

    Raises:
        DataError: if the fits are not all to the same rows and response.
    """
    named = _named(fits)
    if versus is not None:
        check_known(versus, named, f"versus names {versus!r}, which is not among the fits.")
    rows = {name: fit._estimates.prepared.frame for name, fit in named.items()}
    first = next(iter(named))
    orders = {name: match_rows(rows[first], rows[name], (str(first), str(name))) for name in named}
    fold = choose_folds([(rows[name], orders[name]) for name in named], folds, by, seed)
    for name, fit in named.items():
        if not fit.usable:
            warn(f"{name} is left out of the comparison. It is {fit.warnings[0]}")

    index = pd.Index(list(named), name="model", tupleize_cols=False)
    table = pd.DataFrame({"status": [fit.status for fit in named.values()]}, index)
    if any(sampled := [isinstance(fit, Posterior) for fit in named.values()]):
        if not all(sampled) or folds is not None or versus is not None:
            raise ModelError(
                "Posteriors can be compared only with each other, and without folds= or versus=."
            )
        table[["elpd", "se", "p_loo", "delta_elpd", "delta_se"]] = _leave_one_out(named, orders)
        return table
    _add_criteria(table, list(named.values()))
    tests = [_test(name, named, orders, versus) for name in named]
    table[["versus", "chi2", "df", "p_value"]] = pd.DataFrame(tests, index=table.index)
    if fold is not None:
        errors = [
            cross_validate(fit._estimates, fold[np.argsort(orders[name])]) if fit.usable else Errors()
            for name, fit in named.items()
        ]
        for name, result in zip(named, errors, strict=True):
            if result.failure:
                warn(f"{name} has no cross-validated error: {result.failure}")
        table["mse"] = [result.mse for result in errors]
        if any(fit.model._spec.family.scale is LOG for fit in named.values()):
            table["log_mse"] = [result.log_mse for result in errors]
    return table


def _named(fits: Mapping[Any, Result] | Sequence[Result]) -> dict[Any, Any]:
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise ModelError('compare takes a dict of fits, as in compare({"pooled": first, "by sex": second}).')
    pairs = fits.items() if isinstance(fits, Mapping) else ((f"M{i}", fit) for i, fit in enumerate(fits, 1))
    return {name: checked_fit(fit) for name, fit in pairs}


def _add_criteria(table: pd.DataFrame, fits: list[Fit]) -> None:
    table["n_params"] = [fit.n_params for fit in fits]
    table["loglik"] = [fit.loglik if fit.usable else np.nan for fit in fits]
    k, n = table["n_params"], fits[0].n
    table["aic"] = 2 * k - 2 * table["loglik"]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    support = np.exp(-table["delta_aic"] / 2)
    table["weight"] = support / support.sum()
    table["aicc"] = table["aic"] + 2 * k * (k + 1) / (n - k - 1)
    table["bic"] = k * np.log(n) - 2 * table["loglik"]


def _leave_one_out(fits: dict[Any, Posterior], orders: dict[Any, np.ndarray]) -> np.ndarray:
    """By posterior: its elpd, se and p_loo, and how far its elpd is below the best, with an error."""
    found, pointwise = {name: fit.loo() for name, fit in fits.items() if fit.usable}, {}
    for name, loo in found.items():
        rows = fits[name]._estimates.prepared.frame
        pointwise[name] = loo.pointwise["elpd"].to_numpy()[rows.kept][orders[name]]
        fish = rows.fish[orders[name]]
    best, numbers = max(found, key=lambda name: found[name].elpd, default=None), {}
    for name, loo in found.items():
        error = error_of_sum(pointwise[best] - pointwise[name], fish)
        numbers[name] = [loo.elpd, loo.se, loo.p_loo, found[best].elpd - loo.elpd, error]
    return np.array([numbers.get(name, [np.nan] * 5) for name in fits])


def _test(name: Any, fits: dict[Any, Fit], orders: dict[Any, np.ndarray], versus: Any) -> tuple:
    """The fit's likelihood-ratio test: its null model, the chi-square, its df and the p-value."""
    large = fits[name]

    def special_case(other: Any) -> bool:
        if versus is not None:
            return other == versus
        order = orders[name][np.argsort(orders[other])]
        return nested(fits[other]._estimates.prepared, large._estimates.prepared, order)

    usable = [other for other, fit in fits.items() if large.usable and fit.usable]
    smaller = [other for other in usable if fits[other].n_params < large.n_params]
    smaller.sort(key=lambda other: (-fits[other].n_params, -fits[other].loglik))
    if (null := next(filter(special_case, smaller), None)) is None:
        return None, np.nan, np.nan, np.nan
    chi2, df = 2 * (large.loglik - fits[null].loglik), large.n_params - fits[null].n_params
    if chi2 < -1e-3:
        warn(
            f"{name} fits worse than {null}, so either {null} is no special case of it or it is at a local "
            "optimum."
        )
        return null, chi2, df, np.nan
    return null, max(chi2, 0), df, float(scipy.special.chdtrc(df, max(chi2, 0)))
