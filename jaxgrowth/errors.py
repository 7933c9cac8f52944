"""The errors and the warning that jaxgrowth raises, checks of plain arguments, and help in wording."""

import contextlib
import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any


class JaxgrowthError(ValueError):
    """Bad input of either kind."""


class DataError(JaxgrowthError):
    """The table cannot be read, or does not hold what the model needs."""


class ModelError(JaxgrowthError):
    """A formula or an option makes no sense."""


class FitWarning(UserWarning):
    """A fit ran, but its status or its warnings need reading."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points to the line which called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("jaxgrowth."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextlib.contextmanager
def errors_begin(prefix: str) -> Iterator[None]:
    """Say where bad input was found, before the message of any error that it raises."""
    try:
        yield
    except JaxgrowthError as error:
        raise type(error)(f"{prefix}: {error}") from None


def expect(value: Any, kind: Any, wanted: str) -> Any:
    """Return `value` if it is of that `kind`. Otherwise the error says what is `wanted` instead."""
    if not isinstance(value, kind):
        raise ModelError(f"{wanted}, not {type(value).__name__}.")
    return value


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, below: float = math.inf) -> float:
    if not is_number(value) or not 0 < float(value) < below:
        allowed = "above 0" if math.isinf(below) else f"between 0 and {below:g}"
        raise ModelError(f"{name} must be a number {allowed}, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    return 0.0 if isinstance(value, numbers.Real) and value == 0 else positive(name, value)


def probability(name: str, value: Any, example: float) -> float:
    if not (is_number(value) and 0 < value < 1):
        raise ModelError(f"{name} must be between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} is {value!r}, but the choices are {listing(map(repr, choices), most=30)}.")


def check_known(name: Any, known: Collection[Any], problem: str, if_none: str = "") -> None:
    """Refuse a name that is not `known`, with the `problem` and then the nearest of those that are."""
    if name not in known:
        raise ModelError(f"{problem} {if_none if if_none and not known else suggest(str(name), known)}")


def several(given: Any) -> tuple[Any, ...]:
    """The values of an argument that takes one or many."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a label in the data cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names as prose, "a, b and c", cut short after `most`."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def tally(reasons: Mapping[str, float]) -> str:
    """Counts with their reasons, as in "3 (missing age) and 1 (missing sex)"."""
    return listing(f"{count:,.0f} ({reason})" for reason, count in reasons.items())


def are(names: list[str]) -> str:
    """The start of a sentence: "a is", or "a and b are"."""
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence offering the known names nearest to `name`, or all of them if none is near."""
    names = [str(entry) for entry in known]
    wanted = name.casefold()

    def likeness(other: str) -> float:
        other = other.casefold().strip()
        shorter, longer = sorted((wanted, other), key=len)
        contained = len(shorter) > 1 and longer.startswith(shorter)
        return max(difflib.SequenceMatcher(None, wanted, other).ratio(), 0.7 * contained)

    near = sorted((other for other in names if likeness(other) >= 0.65), key=likeness, reverse=True)
    if near:
        return f"Did you mean {' or '.join(map(repr, near[:3]))}?"
    return f"The choices are {listing(map(repr, names), most=30)}."
