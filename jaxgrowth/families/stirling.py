"""The log-gamma function in the form that densities need."""

import math

from jaxgrowth.arrays import Array, namespace

_SHIFT = 8
_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def stirling_error(x: Array) -> Array:
    """log Γ(x) less Stirling's approximation, (x - 1/2) log x - x + log(2π) / 2, to within 1e-13.

    Unlike differences of log-gammas, this keeps its digits as x grows. Its derivatives are also far quicker
    than JAX's polygamma functions. The asymptotic series is taken at x + 8, and Γ(x + 1) = x Γ(x) leads back.
    """
    xp, inverse, small = namespace(x), 1 / x, 1 / (x + _SHIFT)
    series: Array = 0.0
    for coefficient in _SERIES:
        series = series * small**2 + coefficient
    steps = math.prod(1 + i * inverse for i in range(1, _SHIFT))
    return series * small + (x + _SHIFT - 0.5) * xp.log1p(_SHIFT * inverse) - _SHIFT - xp.log(steps)
