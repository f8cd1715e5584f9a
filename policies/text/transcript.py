"""A file of prompts and replies, so that a run which is started again pays for no answer twice."""

import contextlib
import hashlib
import json
import logging
from pathlib import Path
from typing import Any, NamedTuple

from corrlot_env.files import check_output

from .prompt import QUESTION

FORMAT = 2
_OPENING = b'{"transcript format": '


class PromptInEpisode(NamedTuple):
    """A prompt with its episode and period, since episodes that open alike must not share an answer."""

    episode: str
    period: int
    prompt: str

    def key(self) -> tuple[str, int, bytes]:
        """Returns what identifies an answer. A prompt counts up to its question, since what follows only says how to
        reply."""
        situation = self.prompt.rpartition(QUESTION)[0]
        return self.episode, self.period, hashlib.sha256(situation.encode(errors="replace")).digest()


class Transcript:
    """A file in which one line of JSON names the model, and each other line has an answer. A line that was cut short is
    passed over.

    Several processes may add to one file.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._replies: dict[tuple[str, int, bytes], list[str]] = {}
        self._model: str | None = None
        self._read_to = 0
        self._has_said = False
        check_output(path, overwrite=True)
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            if not _OPENING.startswith(file.read(100).lstrip()[: len(_OPENING)]):
                raise ValueError(f"{path} is not a transcript; choose another file")
        self._read_on()

    def claim(self, model: str) -> None:
        """Makes the transcript that model's, or raises if it is another's."""
        if self._model is None:
            self._append({"model": model})
            self._read_on()
        if self._model != model:
            raise ValueError(
                f"{self._path.name} has the answers of the model {self._model!r}, and this is {model!r}; give each "
                f"model a transcript of its own, or pass model={self._model!r} if it is the same"
            )

    def replies_to(self, question: PromptInEpisode) -> list[str]:
        """Returns the stored replies, to the question and to its repetitions."""
        self._read_on()
        replies = self._replies.get(question.key(), [])
        if replies and not self._has_said:
            self._has_said = True
            logging.getLogger("corrlot").warning("corrlot: reusing the answers in %s", self._path.name)
        return list(replies)

    def add(self, question: PromptInEpisode, reply: str) -> None:
        self._append({**question._asdict(), "reply": reply})

    def _append(self, entry: dict[str, Any]) -> None:
        line = json.dumps({"transcript format": FORMAT, **entry})
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("ab+", buffering=0) as file:
            file.seek(max(file.tell() - 1, 0))
            was_cut_short = file.read(1) not in (b"", b"\n")
            file.write((f"\n{line}\n" if was_cut_short else f"{line}\n").encode())

    def _read_on(self) -> None:
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._read_to)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                self._read_to += len(line)
                self._read(line)

    def _read(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            is_later = entry["transcript format"] > FORMAT
            if "model" in entry:
                self._model = self._model or str(entry["model"])
            elif not is_later:
                question = PromptInEpisode(*(entry[field] for field in PromptInEpisode._fields))
                self._replies.setdefault(question.key(), []).append(str(entry["reply"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            return
        if is_later:
            raise ValueError(f"{self._path} was written by a later release; upgrade corrlot")
