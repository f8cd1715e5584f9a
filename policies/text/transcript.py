"""A file of prompts and replies, so that a run which is started again pays for no answer twice."""

import contextlib
import hashlib
import json
import logging
from pathlib import Path
from typing import NamedTuple

from corrlot_env.files.atomic import check_output

FORMAT = 1
_OPENING = b'{"transcript format": '


class Question(NamedTuple):
    """An answer belongs to its episode and period, since episodes that open alike must not share one."""

    episode: str
    period: int
    prompt: str

    def key(self) -> tuple[str, int, bytes]:
        return self.episode, self.period, hashlib.sha256(self.prompt.encode(errors="replace")).digest()


class Transcript:
    """A line of JSON for each answer. Several processes may add to one file. A line cut short is passed over."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._replies: dict[tuple[str, int, bytes], str] = {}
        self._read_to = 0
        self._has_said = False
        check_output(path, overwrite=True)
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            if not _OPENING.startswith(file.read(100).lstrip()[: len(_OPENING)]):
                raise ValueError(f"{path} is not a transcript; choose another file")
        self._read_on()

    def reply_to(self, question: Question) -> str | None:
        if question.key() not in self._replies:
            self._read_on()
        reply = self._replies.get(question.key())
        if reply is not None and not self._has_said:
            self._has_said = True
            logging.getLogger("corrlot").warning("corrlot: reusing the answers in %s", self._path.name)
        return reply

    def add(self, question: Question, reply: str) -> None:
        line = json.dumps({"transcript format": FORMAT, **question._asdict(), "reply": reply})
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab+", buffering=0) as file:
            file.seek(max(file.tell() - 1, 0))
            was_cut_short = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * was_cut_short + line.encode() + b"\n")

    def _read_on(self) -> None:
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._read_to)
            for line in file:
                self._read_to += len(line) * line.endswith(b"\n")
                self._read(line)

    def _read(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            is_later = entry["transcript format"] > FORMAT
            if not is_later:
                question = Question(*(entry[field] for field in Question._fields))
                self._replies.setdefault(question.key(), str(entry["reply"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            return
        if is_later:
            raise ValueError(f"{self._path} was written by a later release; upgrade corrlot")
