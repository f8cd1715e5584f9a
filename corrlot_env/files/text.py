"""Text files as editors and spreadsheets save them."""

import codecs
import io
import itertools
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import checks

MAX_TOML_BYTES = 64 * 2**20
_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise ValueError("this is a folder, not a file")
    if path.stat().st_size <= limit:
        with path.open("rb") as file:
            data = file.read(limit + 1)  # a pipe has no size until it is read
        if len(data) <= limit:
            return data
    raise ValueError(f"the file is larger than the limit of {limit // 2**20} MB")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain newlines, and whether its code page had to be assumed (Windows-1252)."""
    lines, assumed = decoded_lines(data, encoding)
    return "".join(lines), assumed


def decoded_lines(data: bytes, encoding: str | None = None) -> tuple[Iterator[str], bool]:
    """The same a line at a time, so that a large file is never held as text."""
    encoding = encoding or _marked_encoding(data)
    damaged, wide = _survey(data, encoding)
    assumed = not encoding and damaged > wide / 10  # more than a stray byte in UTF-8
    text = io.TextIOWrapper(io.BytesIO(data), encoding or ("cp1252" if assumed else "utf-8"), "replace")
    lines = itertools.chain([text.readline().lstrip("\ufeff")], text)
    return (line.rstrip("\x1a") for line in lines) if b"\x1a" in data[-8:] else lines, assumed


def _survey(data: bytes, encoding: str | None) -> tuple[int, int]:
    """How many characters are damaged, and how many are beyond ASCII. A named encoding must fit exactly."""
    try:
        b"".decode(encoding or "utf-8"), "".encode(encoding or "utf-8")  # refuses codecs that are not of text
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    damaged = wide = 0
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK]
        try:
            text = decoder.decode(block, start + _BLOCK >= len(data))
        except UnicodeError as error:
            raise ValueError(f"the file is not valid {encoding} at byte {start + getattr(error, 'start', 0)}") from None
        if "\0" in text:
            raise ValueError("this is not a text file")
        damaged += text.count("\ufffd") - block.count("\ufffd".encode())
        wide += len(text) - len(text.encode("ascii", errors="ignore"))
    return damaged, wide


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path, MAX_TOML_BYTES))[0].replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"not valid TOML: {error}") from None


def without_format(content: Mapping[str, Any], newest_format: int) -> dict[str, Any]:
    """A file's tables without its `format` key, which must be one that this release knows."""
    version = checks.whole("format", content.get("format", 1), 1)
    if version > newest_format:
        raise ValueError(f"format {version} is newer than this release reads ({newest_format}); upgrade corrlot")
    return {key: value for key, value in content.items() if key != "format"}


def check_keys(table: Mapping[str, Any], known: Iterable[str], required: Iterable[str], where: str) -> None:
    known = list(known)
    for key in table:
        if key not in known:
            raise checks.unknown(f"{where}key", key, known)
    for key in required:
        if key not in table:
            raise ValueError(f"the {where}key {key!r} is missing")
