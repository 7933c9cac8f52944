"""A study on disk: `study.json`, whose settings identify it, and a Parquet file for each finished chunk."""

import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

import jaxgrowth
from jaxgrowth.errors import DataError, ModelError
from jaxgrowth.io.output import write_whole
from jaxgrowth.studies.plan import Chunk, chunks
from jaxgrowth.studies.settings import difference

FORMAT, VERSION = "jaxgrowth study", 1
_MANIFEST = "study.json"


@dataclass(frozen=True)
class Folder:
    path: Path
    settings: dict[str, Any]
    chunks: list[Chunk]

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Folder":
        file = Path(path) / _MANIFEST
        try:
            manifest = json.loads(file.read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError("it is of another kind")
            if (version := manifest["version"]) <= VERSION:
                settings = manifest["settings"]
                if len(manifest["chunks"]) != len(settings["scenario names"]) or not settings["model names"]:
                    raise ValueError("its parts disagree")
                planned = chunks(manifest["chunks"], settings["replicates"])
                return cls(Path(path).absolute(), settings, planned)
        except OSError as error:
            raise DataError(
                f"{path} is not a study's folder. Cannot read {file}: {error.strerror}."
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise DataError(f"{file} is damaged, or is not a study's ({error}).") from None
        raise DataError(
            f"The study in {path} has format {version}, from a newer jaxgrowth. Upgrade to open it."
        )

    @classmethod
    def resume(cls, path: str | os.PathLike[str], settings: dict[str, Any], sizes: list[int]) -> "Folder":
        """Begin a study in an empty folder, or go on with the same one in the chunks that it began with."""
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"folder= takes a path, not {path!r}.")
        if not os.path.exists(file := Path(path) / _MANIFEST):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                if any(not name.startswith(".") for name in os.listdir(path)):
                    raise DataError(f"{path} holds other files and no study. Choose a new or empty folder.")
            except OSError as error:
                raise DataError(f"Cannot make the folder {path}: {error.strerror}.") from None
            manifest = {"format": FORMAT, "version": VERSION, "written_by": jaxgrowth.__version__}
            text = json.dumps(manifest | {"chunks": sizes, "settings": settings}, indent=1, allow_nan=False)
            write_whole(file, text.encode())
        folder = cls.open(path)
        if changed := difference(folder.settings, settings):
            raise ModelError(
                f"{path} holds a study with other settings: {changed}. Restore them, or choose another "
                "folder."
            )
        return folder

    def file(self, chunk: Chunk) -> Path:
        return self.path / f"{chunk.scenario:03}-{chunk.first:09}.parquet"

    def __contains__(self, chunk: Chunk) -> bool:
        return self.file(chunk).exists()

    def __setitem__(self, chunk: Chunk, table: pd.DataFrame) -> None:
        table.to_parquet(content := io.BytesIO(), index=False, write_page_checksum=True)
        write_whole(self.file(chunk), content.getvalue())

    def __getitem__(self, chunk: Chunk) -> pd.DataFrame:
        try:
            table = pd.read_parquet(self.file(chunk), page_checksum_verification=True, use_threads=False)
            wanted = {self.settings["scenario names"][chunk.scenario]}, set(range(chunk.first, chunk.stop))
            if (set(table["scenario"]), set(table["replicate"])) != wanted:
                raise ValueError("it holds other replicates")
        except (OSError, ValueError, KeyError, pyarrow.ArrowException) as error:
            raise DataError(
                f"{self.file(chunk)} is damaged ({error}). Delete it and run the study again."
            ) from None
        return table
