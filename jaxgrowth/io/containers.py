"""A file's bytes, unpacked, and its text."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxgrowth.errors import DataError, listing, suggest, warn

MAX_BYTES = 2 * 2**30
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)
_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".gz")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has no long runs of accented letters, and no such signs within its words.
_NOT_WESTERN = (
    r"[^\x00-\x7f]{4}|\b[^\x00-\x7f]{3}\b"
    r"|[A-Za-z][^\x00-\x7f\xa0\xb4\xb7\xc0-\xff\u0152-\u017e\u2013-\u201d][a-z]{2}"
)


def too_large(name: object) -> DataError:
    return DataError(
        f"{name} holds over {MAX_BYTES // 2**30} GB when unpacked. Split it, or keep fewer columns."
    )


def unpack(path: str | os.PathLike[str], member: str | None) -> bytes:
    """The file, or the table that it holds as a gzip or a zip. A workbook stays as it is."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A file's path is needed, not {type(path).__name__}.")
    try:
        if os.path.getsize(path) > MAX_BYTES:
            raise too_large(path)
        with open(path, "rb") as file:
            raw = _bounded(file.read, path)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        for _ in range(3):
            if raw.startswith(b"\x1f\x8b"):
                raw = _bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)).read, path)
            elif raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                        break
                    chosen = archive.getinfo(_member(archive.namelist(), member, path))
                    if chosen.file_size > MAX_BYTES:
                        raise too_large(path)
                    raw, member = _bounded(archive.open(chosen).read, path), None
    except DataError:
        raise
    except ZIP_FAULTS as error:
        raise DataError(f"Cannot unpack {path}: it is damaged or encrypted ({error}).") from None
    return raw


def _bounded(read: Callable[[int], bytes], path: object) -> bytes:
    content = io.BytesIO()
    while part := read(2**24):
        if content.tell() + len(part) > MAX_BYTES:
            raise too_large(path)
        content.write(part)
    return content.getvalue()


def _member(names: Sequence[str], wanted: str | None, path: object) -> str:
    files = [n for n in names if not (n.endswith("/") or n.startswith("__MACOSX") or Path(n).name[:1] == ".")]
    if wanted is not None:
        if len(found := [name for name in files if wanted in (name, Path(name).name)]) != 1:
            raise DataError(f"{path} holds no one file named {wanted!r}. {suggest(str(wanted), files)}")
        return found[0]
    for endings in (_TABLES, (".txt", ".dat"), ("",)):
        if len(found := [name for name in files if name.lower().endswith(endings)]) == 1:
            return found[0]
        if found:
            raise DataError(
                f"{path} holds several tables: {listing(map(repr, found))}. Choose one with member= or "
                "--member."
            )
    raise DataError(f"{path} is an empty archive.")


def decode(raw: bytes, encoding: str | None, path: object) -> str:
    """The text, with every line ending as a newline."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    for parity, name in enumerate(("utf-16-be", "utf-16-le")):
        if not marked and len(raw) > 3 and (head := raw[parity:200:2]).count(0) > 0.7 * len(head):
            marked = name
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except (LookupError, TypeError):
        raise DataError(
            f"There is no encoding {encoding!r}. Some are cp1252, cp1250, cp1251 and cp932."
        ) from None
    except UnicodeError as error:
        text = _western(raw, marked or encoding, getattr(error, "start", 0), path)
    if "\0" in text.rstrip("\0"):
        raise DataError(
            f"{path} is not a table. The formats are CSV, TSV, Excel and Parquet, or gzip or zip of one."
        )
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _western(raw: bytes, stated: str | None, start: int, path: object) -> str:
    """Code pages cannot be told apart for certain, so the commonest is taken only with a warning."""
    text, line = raw.decode("cp1252", "replace"), raw.count(b"\n", 0, start) + 1
    partly_utf8 = re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", raw) or not raw[:start].isascii()
    if "\0" in text:
        return text
    other_script = re.search(_NOT_WESTERN, text[max(start - 9, 0) : start + 2**20])
    if stated or partly_utf8 or other_script or "\ufffd" in text:
        raise DataError(
            f"Line {line} of {path} is not {stated or 'UTF-8 or Western European'} text. Name its code page "
            "with encoding= or --encoding, such as cp1250, cp1251 or cp932; or save it as UTF-8."
        )
    before, after = (re.split(r"[,;\t\r\n]", part) for part in (text[:start][-20:], text[start : start + 20]))
    word = before[-1] + after[0]
    warn(
        f"{path} is not UTF-8, and was read as Windows-1252, which gives {word!r}. If that is wrong, set "
        "encoding= or --encoding."
    )
    return text
