"""The curves that a formula can name."""

from jaxgrowth.curves import condition, growth, maturity

CURVES = {
    curve.name: curve
    for curve in (
        growth.VON_BERTALANFFY,
        condition.ALLOMETRIC,
        maturity.MATURITY_AT_LENGTH,
        maturity.MATURITY_AT_AGE,
    )
}
