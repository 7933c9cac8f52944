"""Keeping compiled programs between Python processes."""

import os
from pathlib import Path

import jax


def enable_cache(directory: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that a later process skips compiling a model that it has seen.

    This sets JAX's persistent cache for the whole process, so call it before the first fit. The default
    directory is `$JAXGROWTH_CACHE`, or else `jaxgrowth` under `$XDG_CACHE_HOME` or `~/.cache`. It is safe to
    delete. Returns the directory; raises `OSError` if it cannot be written.
    """
    if directory is None:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        directory = os.environ.get("JAXGROWTH_CACHE") or caches / "jaxgrowth"
    path = Path(directory)
    # Whoever can write to the cache can choose the code that runs.
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        raise PermissionError(f"Cannot write to {path}")
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)
    return path
