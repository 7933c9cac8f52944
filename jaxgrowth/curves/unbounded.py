"""Growth that need not level off: the exponential curve and Schnute's."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxgrowth.curves.asymptote import shape_caution, too_few_ages
from jaxgrowth.curves.curve import Curve, FittedCurve, Known, Sample, always_identified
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


def _exponential_candidates(sample: Sample, curve: Curve, known: Known) -> np.ndarray:
    """The regression of log size on age, and a level line."""
    (age,), xp = sample.inputs, sample.xp
    logged, middle = sample._replace(response=xp.log(sample.response)), sample.mean(age)
    K = logged.trend() / xp.where(xp.ptp(age) > 0, sample.mean((age - middle) ** 2), 1) * np.array([1, 0])
    return xp.stack([xp.exp(xp.clip(sample.mean(logged.response) - K * middle, -700, 700)), K], axis=1)


def _schnute_candidates(sample: Sample, curve: Curve, known: Known) -> np.ndarray:
    """A grid of shapes through the sizes observed nearest to the reference ages."""
    xp, ages = sample.xp, [known["Amin"], known["Amax"]]
    sizes = xp.interp(xp.asarray(ages), sample.inputs[0], sample.response)
    a, b = np.array(list(itertools.product([2, -1, 0.5, 5, 15], [0.5, 1, 2, 0, -1]))).T
    return xp.stack(xp.broadcast_arrays(*sizes, a / sample.span, b, *ages), axis=1)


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
