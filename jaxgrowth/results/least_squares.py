"""The standard errors and intervals that a nonlinear least-squares program prints."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import ModelError
from jaxgrowth.model.new_rows import new_matrices
from jaxgrowth.results.delta import linearise, predictors, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.regression import t_table


class LeastSquares(NamedTuple):
    """The result of `Fit.least_squares`.

    `params` has `estimate`, `se`, `lower`, `upper`, `t` and `p_value`. `sigma` divides by `df`, not n.
    """

    params: pd.DataFrame
    correlation: pd.DataFrame
    sum_of_squares: float
    df: int
    sigma: float


def least_squares(found: Estimates, confidence: float) -> LeastSquares:
    prepared, rows = found.prepared, found.prepared.frame
    spec, family = prepared.spec, prepared.spec.family
    z_value(confidence)
    if not family.gaussian or prepared.components or spec.formulas[-1].fixed.terms:
        raise ModelError(
            "Least-squares errors need the normal or lognormal family, a constant sigma, and no random "
            "effects."
        )
    if not spec.observation.transparent:
        raise ModelError(
            "A truncated fit, like any that allows for sampling, is not one of least squares. Use "
            "fit.profile."
        )

    def locate(values: Values) -> dict[str, np.ndarray]:
        return {"location": evaluate(spec.curve, family.scale, rows.inputs, values)}

    source = predictors(found, *new_matrices(prepared, rows.covariates, spec.curve.parameters))
    location, (slopes,) = linearise(locate, source)["location"]
    free = np.flatnonzero(prepared.free[: prepared.spans[-1].start])
    jacobian = source.jacobian(slopes)[1][:, free]
    squares = float(rows.fish @ (family.scale.forward(rows.response) - location) ** 2)
    df = prepared.fish - len(free)

    root = np.linalg.inv(np.linalg.qr(np.sqrt(rows.fish)[:, None] * jacobian, mode="r"))
    estimate = np.array([prepared.links[i].inverse(found.values[i]) for i in free])
    stretch = np.array([prepared.links[i].slope(found.values[i]) for i in free])
    covariance = root @ root.T * np.outer(stretch, stretch) * squares / df
    se, names = np.sqrt(np.diag(covariance)), pd.Index(np.array(prepared.names)[free], name="parameter")
    params = t_table(estimate, se, df, names, confidence)
    params.insert(4, "t", estimate / se)
    correlation = pd.DataFrame(covariance / np.outer(se, se), index=names, columns=names)
    return LeastSquares(params, correlation, squares, df, float(np.sqrt(squares / df)))
