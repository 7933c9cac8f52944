"""The standard errors that a nonlinear least-squares program prints."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxgrowth.curves.curve import Values
from jaxgrowth.curves.evaluate import evaluate
from jaxgrowth.errors import ModelError
from jaxgrowth.results.delta import linearise, z_value
from jaxgrowth.results.estimates import Estimates
from jaxgrowth.results.predictors import predictors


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

    source = predictors(found, rows.covariates, spec.curve.parameters)
    location, (slopes,) = linearise(locate, source)["location"]
    free = np.flatnonzero(prepared.free[: prepared.spans[-1].start])
    jacobian = source.jacobian(slopes)[1][:, free]
    squares = float(rows.fish @ (family.scale.forward(rows.response) - location) ** 2)
    df = prepared.fish - len(free)

    root = np.linalg.inv(np.linalg.qr(np.sqrt(rows.fish)[:, None] * jacobian, mode="r"))
    links = [(prepared.links[i], found.values[i]) for i in free]
    estimate, stretch = (
        np.array([(link.inverse(value), link.slope(value)) for link, value in links]).reshape(-1, 2).T
    )
    covariance = root @ root.T * np.outer(stretch, stretch) * squares / df
    se, names = np.sqrt(np.diag(covariance)), pd.Index(np.array(prepared.names)[free], name="parameter")
    reach = scipy.special.stdtrit(df, 0.5 + confidence / 2) * se
    params = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "t": estimate / se,
        "p_value": 2 * scipy.special.stdtr(df, -np.abs(estimate / se)),
    }
    correlation = pd.DataFrame(covariance / np.outer(se, se), index=names, columns=names)
    return LeastSquares(
        pd.DataFrame(params, index=names), correlation, squares, df, float(np.sqrt(squares / df))
    )
