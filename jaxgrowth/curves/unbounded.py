"""Growth that need not level off: the exponential curve and Schnute's."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.asymptote import shape_caution, too_few_ages
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, always_identified, grid
from jaxgrowth.curves.smooth import expm1_ratio, log1p_ratio
from jaxgrowth.links import IDENTITY, LOG


def exponential(age: ArrayLike, L0: ArrayLike, K: ArrayLike) -> Array:
    """Size at age, L0 exp(K age), where `K` is the instantaneous growth rate."""
    return jnp.exp(jnp.multiply(K, age)) * L0


def schnute(
    age: ArrayLike,
    Lmin: ArrayLike,
    Lmax: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    Amin: ArrayLike,
    Amax: ArrayLike,
) -> Array:
    """Size at age through `Lmin` at age `Amin` and `Lmax` at age `Amax`.

    That is (Lmin^b + (Lmax^b - Lmin^b) (1 - exp(-a (age - Amin))) / (1 - exp(-a (Amax - Amin))))^(1/b), and
    its limits where `a` or `b` is zero. With `a` as K, `b` is 1 for the von Bertalanffy curve, 0 for the
    Gompertz and -1 for the logistic. Where the base is negative, the size is 0 if `b` is positive and NaN if
    not.
    """
    since, span = jnp.subtract(age, Amin), jnp.subtract(Amax, Amin)
    progress = since * expm1_ratio(-since * a) / (span * expm1_ratio(-span * a))
    growth = jnp.log(jnp.divide(Lmax, Lmin))
    # The base is Lmin^b (1 + b rise).
    rise = progress * (growth * expm1_ratio(growth * b))
    defined = rise * b > -1
    size = jnp.exp(rise * log1p_ratio(jnp.where(defined, rise * b, 0.0))) * Lmin
    return jnp.where(defined, size, jnp.where(jnp.greater(b, 0), 0.0, jnp.nan))


def _exponential_candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """The regression of log size on age, and a level line."""
    (age,) = sample.inputs
    logged, middle = sample._replace(response=np.log(sample.response)), sample.mean(age)
    K = logged.trend() / np.where(age[-1] > age[0], sample.mean((age - middle) ** 2), 1) * grid([1, 0])[0]
    return [np.exp(np.clip(sample.mean(logged.response) - K * middle, -700, 700)), K]


def _schnute_candidates(sample: Sample, curve: Curve, known: Known) -> list[np.ndarray]:
    """A grid of shapes through the sizes observed nearest to the reference ages."""
    (age,), ages = sample.inputs, [known["Amin"], known["Amax"]]
    # A size is interpolated by adding up the part of each rise between two points that comes before its age.
    rises, gaps = np.diff(sample.response, axis=0), np.maximum(np.diff(age, axis=0), 1e-300)
    sizes = [sample.response[0] + (rises * np.clip((at - age[:-1]) / gaps, 0, 1)).sum(axis=0) for at in ages]
    a, b = grid([2, -1, 0.5, 5, 15], [0.5, 1, 2, 0, -1])
    return [*sizes, a / sample.span, b, *ages]


def _diagnose(fitted: FittedCurve, curve: Curve) -> str | None:
    if fault := too_few_ages(fitted, curve, "too little of the curve"):
        return fault
    if fitted.failed and fitted.free >= {"a", "b"}:
        return (
            "The data do not determine the shape of the Schnute curve. Fix b (1 is von Bertalanffy, 0 is "
            "Gompertz), or set Amin and Amax to ages that are well sampled."
        )
    return None


EXPONENTIAL = Curve(
    name="exponential",
    function=exponential,
    parameters=("L0", "K"),
    links=(LOG, IDENTITY),
    candidates=_exponential_candidates,
    shortlist=1,
    diagnose=_diagnose,
    identified=always_identified,
)
SCHNUTE = Curve(
    name="schnute",
    function=schnute,
    parameters=("Lmin", "Lmax", "a", "b", "Amin", "Amax"),
    links=(LOG, LOG, IDENTITY, IDENTITY, IDENTITY, IDENTITY),
    candidates=_schnute_candidates,
    diagnose=_diagnose,
    caution=shape_caution,
    reference_ages=True,
)
