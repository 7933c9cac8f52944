"""Keeping compiled programs between Python processes."""

import contextlib
import importlib
import os
import re
import time
from pathlib import Path

import jax

_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # The folder may hold a user's files too.
_ZSTD = b"\x28\xb5\x2f\xfd"  # how an entry begins if JAX found that compressor; otherwise it uses zlib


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
    _remove_damaged(path)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)
    return path


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry, even one that an interrupt or a full disk has cut short.

    Only the entries written since the last check are read. A file's time records when that was.
    """
    # Some file systems round times to two seconds.
    stamp, began, checked = folder / "last-checked", time.time() - 2, 0.0
    with contextlib.suppress(OSError):
        checked = stamp.stat().st_mtime
    for entry in (file for file in folder.glob("*-cache") if _ENTRY.fullmatch(file.name)):
        with contextlib.suppress(OSError):  # Another process may have removed it.
            if entry.stat().st_mtime >= checked and not _whole(entry.read_bytes()):
                entry.unlink()
    with contextlib.suppress(OSError):
        stamp.touch()
        os.utime(stamp, (began, began))


def _whole(entry: bytes) -> bool:
    """Whether it decompresses. One whose compressor is not installed here is taken on trust."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTD) else ("zlib",):
        try:
            return bool(importlib.import_module(name).decompress(entry))
        except ImportError:
            continue
        except Exception:  # Each compressor has its own kind of error.
            return False
    return True
