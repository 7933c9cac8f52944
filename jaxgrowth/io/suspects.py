"""Numbers that are probably not what they seem: codes for missing, and lengths in two units."""

import numpy as np

NEGATIVE_CODES = (-9, -99, -999, -9999, -99999, -99.9, -999.9, -99.99)
_NINES = (99, 999, 9999, 99999, 999999, 99.9, 999.9, 9999.9, 99.99, 999.99)
_SAMPLE = 4000


def code_for_missing(values: np.ndarray, positive: bool) -> float | None:
    """A run of nines that stands apart from the other values. Only a `positive` one may be above zero."""
    if not len(values):
        return None
    least, most = np.fmin.reduce(values), np.fmax.reduce(values) if positive else 0
    for value in (value for value in (least, most) if value in (*NEGATIVE_CODES[1:], *_NINES)):
        sign, others = np.sign(value), values[(values != value) & ~np.isnan(values)]
        if (value > 0) != (value == most and positive) or len(others) < 5:
            continue
        nearest, copies = np.max(sign * others), np.count_nonzero(values == value)
        # Real values thin out towards the extreme, and codes do not.
        crowded = copies >= 3 + np.count_nonzero(sign * others > 0.9 * nearest) and abs(value) > 1.1 * nearest
        if abs(value) > 2 * np.abs(others).max() or (value > 0 and crowded):
            return float(value)
    return None


def mixed_units(name: object, lengths: np.ndarray, guide: np.ndarray | None) -> str | None:
    """A warning, if some lengths are about ten times those of like age or weight, which is the `guide`."""
    every = slice(None, None, len(lengths) // _SAMPLE + 1)
    size, by = lengths[every], np.zeros(len(lengths[every])) if guide is None else guide[every]
    usable = (size > 0) & np.isfinite(size + by)
    if usable.sum() < 8:
        return None
    logs, by = np.log10(size[usable]), by[usable]
    edges = np.sort(by)[np.linspace(0, len(by) - 1, min(len(by) // 8, 40) + 1).astype(int)[1:]]
    band = np.searchsorted(edges, by)
    order, counts = np.lexsort((logs, band)), np.bincount(band)
    middle = logs[order[np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(logs) - 1)]]
    gaps = np.abs(logs - middle[band])
    tenfold, between = np.sum((gaps > 0.75) & (gaps < 1.25)), np.sum((gaps > 0.4) & (gaps <= 0.75))
    if tenfold < max(2, 2 * between, 0.005 * len(logs)):
        return None
    return (
        f"{name} looks like millimetres mixed with centimetres: some lengths are about ten times those of "
        "like fish."
    )
