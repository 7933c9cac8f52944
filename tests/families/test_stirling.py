import numpy as np
from scipy import special

from jaxgrowth.families.stirling import stirling_error


def test_it_is_the_log_gamma_function_less_its_approximation():
    x = np.geomspace(1e-3, 30, 50)
    expected = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    np.testing.assert_allclose(stirling_error(x), expected, rtol=0, atol=1e-13)


def test_it_keeps_its_digits_where_that_difference_does_not():
    x = np.geomspace(1e4, 1e12, 9)
    np.testing.assert_allclose(stirling_error(x), 1 / (12 * x), rtol=0, atol=1e-13)
