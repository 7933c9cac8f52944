"""Opening a saved fit of either kind."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrowth.bayes.posterior import Posterior
from jaxgrowth.inference.fit import Fit
from jaxgrowth.results import storage


def load(path: str | os.PathLike[str], *, curve: Callable[..., Any] | None = None) -> Any:
    """The `Fit` or `Posterior` that was saved. A file holds no code, so your own `curve` is needed again.

    Raises `DataError` if the file is damaged, or is from a newer release.
    """
    return storage.read(path, curve, _restore)


def _restore(
    fields: dict[str, Any], manifest: dict[str, Any], arrays: dict[str, np.ndarray]
) -> Fit | Posterior:
    if "sampler" in manifest:
        return Posterior._restored(fields, manifest, arrays)
    return Fit(**fields, loglik=float(arrays["loglik"]))
