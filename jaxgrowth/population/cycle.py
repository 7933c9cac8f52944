"""What the calculations on a life cycle read of it. `LifeCycle` describes each attribute."""

from typing import Any, Protocol


class Cycle(Protocol):
    K: Any
    Linf: Any
    t0: Any
    sizes: Any
    mortality: Any
    embryo_days: Any
    embryo_survival: Any
    eggs: Any
    fecund_share: Any
    adult_days: Any
    step: float
    horizon: float
    temperature_range: tuple
    outside: tuple
    smooth: bool

    @property
    def _names(self) -> tuple[str, ...]: ...
