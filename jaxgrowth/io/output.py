"""Writing results."""

import math
import os
import secrets
import threading
from pathlib import Path
from typing import Any

from jaxgrowth.errors import DataError

_DRAFTS, _OPENING = set[Path](), threading.Lock()
_TABLES = (".csv", ".tsv", ".parquet", ".json")


def finite(value: Any) -> Any:
    """Plain data with None for every number that strict JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_table_path(path: str | os.PathLike[str]) -> str:
    """The ending that says which format to write."""
    if not isinstance(path, str | os.PathLike) or (kind := Path(path).suffix.lower()) not in _TABLES:
        raise DataError(f"Cannot write a table to {path}: the name must end in one of {', '.join(_TABLES)}.")
    return kind


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path` and then rename, so that a failure leaves any old file as it was."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {path}: it is a folder or a device.")
        try:
            with _OPENING:
                _DRAFTS.add(draft)
                file = draft.open("xb")
            with file:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
            _DRAFTS.discard(draft)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None


def abandon_drafts() -> None:
    """Remove the files that are being written, and begin no more, before the process ends at once."""
    _OPENING.acquire(timeout=2)
    for draft in list(_DRAFTS):
        draft.unlink(missing_ok=True)
