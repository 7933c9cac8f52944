"""A zip file of one JSON manifest and some NumPy arrays. Nothing in it can run."""

import io
import json
import os
import zipfile
from typing import Any

import numpy as np

from jaxgrowth.errors import DataError
from jaxgrowth.io.containers import ZIP_FAULTS
from jaxgrowth.io.output import write_whole

_MANIFEST = "manifest.json"
Contents = tuple[dict[str, Any], dict[str, np.ndarray]]  # the manifest and the arrays
MAX_BYTES = 8 * 2**30


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    manifest: dict[str, Any],
    arrays: dict[str, np.ndarray],
) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        stamped = {"format": kind, "version": version, **manifest}
        archive.writestr(_MANIFEST, json.dumps(stamped, allow_nan=False, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_whole(path, content.getvalue())


def read_archive(path: str | os.PathLike[str], kind: str, newest: int) -> Contents:
    """The manifest and the arrays, with every checksum verified."""
    try:
        with open(path, "rb") as file:
            return _unpack(file, str(path), kind, newest)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def _unpack(file: io.BufferedReader, name: str, kind: str, newest: int) -> Contents:
    foreign = DataError(f"{name} is not a saved {kind}.")
    if file.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise DataError(f"{name} would unpack to more than {MAX_BYTES // 2**30} GB.")
            manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
            if not isinstance(manifest, dict) or manifest.get("format") != kind:
                raise foreign
            if manifest["version"] > newest:
                raise DataError(
                    f"{name} is in format {manifest['version']}, from a newer jaxgrowth. This release reads "
                    f"formats up to {newest}: upgrade it."
                )
            members = (member for member in archive.namelist() if member.endswith(".npy"))
            files = ((member[:-4], io.BytesIO(archive.read(member))) for member in members)
            return manifest, {key: np.lib.format.read_array(own, allow_pickle=False) for key, own in files}
    except DataError:
        raise
    except (*ZIP_FAULTS, KeyError, TypeError, MemoryError) as error:
        raise damaged(name, error) from None


def damaged(path: object, cause: object) -> DataError:
    return DataError(f"{path} is damaged or incomplete ({cause}). Restore a copy, or make it again.")
