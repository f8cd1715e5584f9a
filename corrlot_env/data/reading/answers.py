"""What a user says of a file's columns and rows: in flags, and in the file that keeps them for next time."""

import os
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from ... import checks
from ...files import check_keys, read_toml, without_format, write_file
from . import words
from .cells import clean
from .layout import ANSWERS, Layout, texts_of
from .ledger import Question
from .sheet import Sheet

MELTED = "the header", "the table"
_FORMAT = 1
_FILES = "sales", "items", "open-orders"
_SAVED = [field.name for field in fields(Layout) if field.name not in ("by_place", "from_file")]


def with_saved_answers(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the keywords with the contents of the file `answers` added. Where the two differ, the keywords hold."""
    given = dict(keywords)
    if (path := given.pop("answers", None)) is None:
        return given
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"answers must be the path of a file, got {type(path).__name__}")
    if not Path(path).exists():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        saved = _checked(read_toml(Path(path)))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    newer = {name: texts_of(name, given.get(name)) for name in ANSWERS}
    settled = {_subject(name, text) for name, texts in newer.items() for text in texts}
    for name in ANSWERS:
        older = (text for text in texts_of(name, saved.get(name)) if _subject(name, text) not in settled)
        given[name] = (*older, *newer[name])
    return saved | {name: value for name, value in given.items() if value is not None} | {"from_file": True}


def _checked(content: dict[str, Any]) -> dict[str, Any]:
    if not content:
        raise ValueError("it holds no answers")
    saved = without_format(content, _FORMAT)
    check_keys(saved, _SAVED, (), "")
    for name, value in saved.items():
        if name not in (*ANSWERS, "item_column") and not isinstance(value, str):
            raise ValueError(f"{name} must be a text in quotation marks, got {value!r}")
        texts_of(name, value)
    Layout(**saved)
    return saved


def _subject(name: str, text: str) -> tuple[str, ...]:
    """Returns what an answer is about: a column, or one of its values."""
    file, column, value = _parts(name, text)
    if name in ("role", "ignore"):
        return file, words.fold(column)
    return file, words.fold(column), words.fold(value)


def save_answers(
    path: str | os.PathLike[str], layout: Layout, implied: Iterable[tuple[str, str]], overwrite: bool
) -> None:
    import tomli_w

    content = {name: getattr(layout, name) for name in _SAVED}
    for name, text in implied:
        content[name] = (*content[name], text)
    given = {name: value if isinstance(value, str | tuple) else str(value) for name, value in content.items() if value}
    write_file(path, tomli_w.dumps({"format": _FORMAT} | given), overwrite=overwrite)


def _parts(name: str, text: str) -> tuple[str, str, str]:
    """Returns the file, the column, and what follows the equals sign."""
    file, colon, rest = text.partition(":")
    file = file.strip().lower().replace("_", "-")
    if not (colon and file in _FILES):
        file, rest = "sales", text
    if name == "ignore":
        return file, clean(rest), "ignore"
    column, equals, value = rest.partition("=")
    if not equals:
        form = "COLUMN=ROLE" if name == "role" else "COLUMN=VALUE"
        raise ValueError(f"--{name} takes {form}, after items: or open-orders: for those files; got {text!r}")
    return file, clean(column), clean(value)


def answers_on(file: str, layout: Layout) -> Iterator[tuple[str, str, str]]:
    """Yields each answer on a file as the flag's name, the column, and the role or the value."""
    for name in ANSWERS:
        for text in getattr(layout, name):
            its_file, column, value = _parts(name, text)
            if its_file == file:
                yield name, column, value


def tell(sheet: Sheet, layout: Layout, roles: Collection[str], notes: list[str], melted: bool = False) -> None:
    """Puts the answers on the sheet: those on the columns that a wide table is `melted` into, or else the others.

    `roles` are those that its kind of file has.
    """
    for name, header, value in (one for one in answers_on(sheet.file, layout) if (one[1] in MELTED) == melted):
        found = sheet.find(header)
        if name == "ignore" and not found:
            notes.append(f"there is no column {header!r} to ignore")
            continue
        if not found:
            raise checks.unknown(f"column for --{name}", header, [h or str(i + 1) for i, h in enumerate(sheet.headers)])
        if len(found) > 1 and name != "ignore":
            raise ValueError(f"{len(found)} columns are called {header!r}; give --{name} the column's number")
        for column in found:
            if name in ("role", "ignore"):
                role = checks.choice("role", re.sub("[- ]", "_", value.lower()), (*roles, "ignore"))
                earlier, said = sheet.roles.setdefault(column, role), role
            else:
                earlier, said = sheet.verdicts.setdefault(column, {}).setdefault(words.fold(value), name), name
            if earlier != said:
                raise ValueError(f"the answers on {sheet.name(column)} say both {earlier} and {said}; keep one")


def answer(sheet: Sheet, column: int, value: str | None = None) -> str:
    """Returns the text of a flag on that column, or on one of its values."""
    header = sheet.headers[column]
    usable = sheet.find(header) == [column] and header and "=" not in header
    needs_file = sheet.file != "sales" or ":" in header or header.startswith("-")
    text = header if usable else str(column + 1)
    if needs_file:
        text = f"{sheet.file}:{text}"
    return text if value is None else f"{text}={value}"


def flag(name: str, sheet: Sheet, column: int, value: str | None = None) -> str:
    """Returns a flag that is ready to paste into a shell. Double quotation marks serve on Windows too."""
    text = answer(sheet, column, value)
    if re.search(r'[$`"\\!]', text):
        return f"--{name} {shlex.quote(text)}"
    return f"--{name} {text}" if re.fullmatch(r"[\w:=.-]+", text) else f'--{name} "{text}"'


def question(problem: str, choices: Mapping[str, str]) -> Question:
    """Offers the flags that would settle the `problem`, each after the case that it is for."""
    text = " or, ".join(f"{case}, add {line}" for case, line in choices.items())
    return Question(f"{problem}. {text[0].upper()}{text[1:]}")


def on_rows(name: str, sheet: Sheet, column: int, value: str, role: str) -> str:
    """Returns a flag on some rows, by a column that is to keep its `role`."""
    return f"{flag('role', sheet, column, role)} {flag(name, sheet, column, value)}"
