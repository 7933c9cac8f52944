"""The kinds of random term. A fit lists their correlations in this order."""

from jaxgrowth.terms import grouped, random_walk, series
from jaxgrowth.terms.term import Term

TERMS: tuple[type[Term], ...] = (
    grouped.Independent,
    grouped.Correlated,
    series.AR1,
    random_walk.RandomWalk,
)
