"""The operating model: a model or a fit, with true values, over the rows of a design."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxgrowth.errors import DataError, ModelError, check_known, is_number, listing
from jaxgrowth.formula.specification import Specification
from jaxgrowth.io.columns import Labels, as_labels, find
from jaxgrowth.io.names import spellings
from jaxgrowth.laplace.design import Fixed
from jaxgrowth.model.prepared import Prepared, prepare
from jaxgrowth.observation.process import Observation
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.studies.design import Design


def age_column(spec: Specification) -> str:
    """The column of the curve's own age, or else one named for it."""
    columns = spec.inputs[spec.curve.inputs.index("age")].columns if "age" in spec.curve.inputs else ()
    return next((name for name in columns if len(columns) == 1 or "age" in name.casefold()), "age")


def frame_of(spec: Specification, design: Design, fitted: Prepared | None) -> pd.DataFrame:
    """The rows that fish are drawn from."""
    rows, age = design.rows, age_column(spec)
    if rows is None and design.ages is None:
        if fitted is None:
            raise ModelError("A model has no rows of its own. Give a Design with ages= or rows=.")
        return _own_table(fitted)
    table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(index=[0])
    if design.ages is not None:
        if age in table.columns:
            raise ModelError(f"The design has ages=, and also a column {age!r} in its rows. Give only one.")
        table = table.merge(pd.DataFrame({age: design.ages}), how="cross")
    return _in_fitted_order(table.drop(columns=spec.response, errors="ignore"), fitted)


def _in_fitted_order(table: pd.DataFrame, fitted: Prepared | None) -> pd.DataFrame:
    """Order each factor as the fit did, so that the intercept stands for the same first level."""
    for factor, known in fitted.groups.factors.items() if fitted else ():
        if isinstance(known, Labels) and spellings(table, factor.label):
            codes, levels = as_labels(find(table, factor.label))
            if set(levels) <= set(known.levels) and list(levels) != [x for x in known.levels if x in levels]:
                ordered = pd.Categorical.from_codes(codes, pd.Index(levels)).set_categories(known.levels)
                table[spellings(table, factor.label)[0]] = ordered
    return table


def _own_table(prepared: Prepared) -> pd.DataFrame:
    """The columns that a fit used, with a row for each fish."""
    rows = prepared.frame

    def column(name: str, labels: Labels) -> Any:
        whole = all(x.removeprefix("-").isdecimal() and str(int(x)) == x for x in labels.levels)
        if whole and name not in rows.text and np.all(np.diff(values := np.array(labels.levels, int)) > 0):
            return values[labels.codes]
        return pd.Categorical.from_codes(labels.codes, pd.Index(labels.levels))

    table = pd.DataFrame({name: column(name, labels) for name, labels in rows.labels.items()} | rows.numbers)
    if rows.cohort_from and prepared.spec.of_age and rows.cohort_from[0] not in table.columns:
        table[rows.cohort_from[0]] = table["cohort"].astype(float) + np.floor(rows.inputs[0])
    each = np.repeat(np.arange(len(table)), rows.fish.astype(int))
    return table.drop(columns=prepared.spec.response, errors="ignore").iloc[each]


def unfitted(spec: Specification, frame: pd.DataFrame, environment: pd.DataFrame | None) -> Estimates:
    """A model over the frame, with no values yet."""
    plain = dataclasses.replace(spec, observation=Observation(), mature=None, start={})
    return Estimates.blank(prepare(plain, frame.assign(**{spec.response: 1.0}), None, environment))


def with_values(found: Estimates, given: Mapping[str, float]) -> Estimates:
    """`given` is by the names and on the scales of `fit.params`."""
    prepared, values = found.prepared, found.values.copy()
    for name, value in (prepared.spec.fixed | dict(given)).items():
        check_known(name, prepared.names, f"params names {name!r}, which is not in the model.")
        i, finite = prepared.names.index(name), is_number(value) and math.isfinite(value)
        link, random = prepared.links[i], i >= prepared.sds.start
        if not (finite and (link.low < value < link.high or (random and value in (link.low, link.high)))):
            raise ModelError(
                f"params gives {name} as {value!r}, but it must be a number between {link.low:g} and "
                f"{link.high:g}."
            )
        values[i] = value if random else link.forward(value)
    if np.isnan(found.values).all() and np.isnan(values).any():
        lacking = np.array(prepared.names)[np.isnan(values)]
        raise ModelError(f"params needs a value for {listing(lacking, most=40)}.")
    terms, wanted = prepared.terms, np.nan_to_num(values[prepared.correlations])
    if not np.allclose(terms.report(terms.angles(wanted)), wanted, atol=1e-6):
        raise ModelError("No set of effects can have all of those correlations at once.")
    return dataclasses.replace(found, values=values, draws=None)


def observation_design(observation: Observation, frame: pd.DataFrame, first: int) -> tuple[Fixed, ...]:
    """The predictors of the model's own observation process, in each row."""
    groupings = {name: as_labels(find(frame, name)) for name in observation.columns}
    for name in (name for name, labels in groupings.items() if np.any(labels.codes < 0)):
        raise DataError(f"The design's rows lack some values of {name}.")
    return observation.design(groupings, len(frame), first)
