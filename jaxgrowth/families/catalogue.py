"""The families that a model can name."""

from jaxgrowth.families import bernoulli, gamma, normal, student_t
from jaxgrowth.families.family import Family

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        normal.Normal,
        normal.Lognormal,
        normal.NormalCV,
        gamma.Gamma,
        student_t.StudentT,
        bernoulli.Bernoulli,
    )
}
