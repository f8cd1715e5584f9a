"""Text files as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import checks

MAX_TOML_BYTES = 64 * 2**20


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise ValueError("this is a folder, not a file")
    if path.stat().st_size <= limit:
        with path.open("rb") as file:
            data = file.read(limit + 1)  # a pipe has no size until it is read
        if len(data) <= limit:
            return data
    raise ValueError(f"the file is larger than the limit of {limit // 2**20} MB")


def decode(data: bytes, encoding: str | None = None, mend: str = "save it as UTF-8") -> str:
    """Returns the text of a file. A byte-order mark overrides the `encoding`, which is UTF-8 by default.

    Args:
        mend: what the error for a file that is not valid tells the user to do.
    """
    import webencodings

    name = encoding or "utf-8"
    try:
        "".encode(name)  # refuses codecs that are not of text
        text: str = webencodings.decode(data, webencodings.Encoding(name, codecs.lookup(name)), "strict")[0]
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid {encoding or error.encoding}; {mend}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} is not text in {name}; {mend}")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub("\r\n?", "\n", decode(read_bytes(path, MAX_TOML_BYTES))).replace("\xa0", " "))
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
