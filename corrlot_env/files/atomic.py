"""Writes that either happen in full or not at all."""

import os
import shutil
import uuid
from pathlib import Path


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
