"""The observation processes, by the option of `Model` that selects each."""

from jaxgrowth.observation import size_limits
from jaxgrowth.observation.process import Observation

OBSERVATIONS: dict[str, type[Observation]] = {
    "truncation": size_limits.SizeLimits,
}
