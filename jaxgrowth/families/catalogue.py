"""The families that a model can name."""

from jaxgrowth.families import bernoulli, normal, student_t
from jaxgrowth.families.family import Family

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        normal.Normal,
        normal.Lognormal,
        normal.NormalCV,
        student_t.StudentT,
        bernoulli.Bernoulli,
    )
}
