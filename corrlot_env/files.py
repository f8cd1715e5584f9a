"""Reads and writes users' files. Text is read as editors save it, and a write happens in full or not at all."""

import codecs
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import checks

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
    """Returns a file's tables without its `format` key, which must be one that this release knows."""
    version = checks.whole("format", content.get("format", 1), 1)
    if version > newest_format:
        raise ValueError(f"format {version} is newer than this release reads ({newest_format}); upgrade corrlot")
    return {key: value for key, value in content.items() if key != "format"}


def check_keys(table: Mapping[str, Any], known: Iterable[str], required: Iterable[str], where: str) -> None:
    """Raises `ValueError` if the table has a key that is not `known`, or lacks one that is `required`."""
    known = list(known)
    for key in table:
        if key not in known:
            raise checks.unknown(f"{where}key", key, known)
    for key in required:
        if key not in table:
            raise ValueError(f"the {where}key {key!r} is missing")


def _refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists; choose another name, or replace it with --overwrite (overwrite=True in Python)"
        )


def check_output(path: Path, overwrite: bool) -> None:
    """Raises now what `write_file` would raise after the work is done. It leaves nothing behind."""
    _refuse_existing(path, overwrite)
    if path.is_file() or not path.exists():
        check_folder(Path(os.path.realpath(path)).parent, path)


def check_folder(folder: Path, purpose: Path) -> None:
    """Raises unless `folder` exists or can be made, and takes new files. The message names the path `purpose`."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise NotADirectoryError(f"{purpose} cannot be written: {existing.name} is a file, not a folder")
    trial = existing / f".{uuid.uuid4().hex}"  # on Windows, `mkdtemp` retries a PermissionError all but for ever
    try:
        trial.mkdir()
        (trial / (purpose.name or "trial")).touch()
    except OSError as error:
        raise OSError(f"{purpose} cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(trial, ignore_errors=True)


def write_file(path: str | os.PathLike[str], content: str | bytes, *, overwrite: bool = False) -> None:
    """Writes a draft beside the file and swaps it in. A link stays a link, and a file keeps its permissions."""
    _refuse_existing(Path(path), overwrite)
    data = content.encode() if isinstance(content, str) else content
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device must not be swapped for a file
        Path(path).write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
