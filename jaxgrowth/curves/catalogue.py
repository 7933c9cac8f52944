"""The curves that a formula can name."""

from jaxgrowth.curves import cohort, condition, forms, growth, maturity, sigmoid, tagging, thermal, unbounded

CURVES = {
    curve.name: curve
    for curve in (
        growth.VON_BERTALANFFY,
        *forms.FORMS,
        growth.SOMERS,
        sigmoid.GOMPERTZ,
        sigmoid.LOGISTIC,
        sigmoid.RICHARDS,
        unbounded.SCHNUTE,
        unbounded.EXPONENTIAL,
        cohort.COHORT_GROWTH,
        thermal.THERMAL_GROWTH,
        tagging.FABENS,
        condition.ALLOMETRIC,
        maturity.MATURITY_AT_LENGTH,
        maturity.MATURITY_AT_AGE,
    )
}
