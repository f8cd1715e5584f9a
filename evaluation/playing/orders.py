"""The orders that a policy has placed, in memory and in a journal on disk.

An array of orders has the shape `(periods, episodes, *order_shape)`.
"""

import base64
import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from corrlot_env.checks import Floats
from corrlot_env.episodes import Episodes
from policies.tuning.trials import Decide

MOST_KEPT = 2**27  # numbers, for one policy on one problem; 1 GB
FORMAT = 1
QUICK = 60.0  # seconds of work that a study would rather do again than ask about
SETTLE = (
    "If the policy has not changed, pass --trust-stored; to compute them again, pass --afresh "
    "(trust_stored=True or afresh=True in Python)"
)


class Part(NamedTuple):
    """The orders of some consecutive episodes, the counts of the `Changes` made in them, and the time they took."""

    orders: Floats
    changes: Mapping[str, Sequence[Any]]
    seconds: float = 0.0


def from_array(orders: Floats) -> Decide:
    return lambda batch: orders[batch.played]


@dataclass
class KeptOrders:
    """All the orders that one estimate rests on: those of each batch, and those of the rare events if they were
    played."""

    batches: list[Floats] = field(default_factory=list)
    rare_events: Floats | None = None

    def add(self, orders: Floats) -> None:
        self.batches.append(orders)
        if sum(batch.size for batch in self.batches) > MOST_KEPT:
            raise ValueError(
                f"keeping its orders would pass the limit of {MOST_KEPT:,}; give a larger rel_error, or fewer episodes"
            )


class Journal:
    """The episodes that a policy has finished, in a file, so that a study which stops need not play them again.

    The file has a line of JSON for each `Part`. A line that was cut short, or has another format, is passed over.
    """

    def __init__(self, path: Path, is_trusted: bool = False) -> None:
        self.is_trusted = is_trusted
        self._path = path
        self._file: IO[bytes] | None = None
        self._earlier: dict[tuple[str, int], Part] = {}  # by an episode's name and length
        with contextlib.suppress(FileNotFoundError), path.open("rb") as lines:
            for line in lines:
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    self._read(line)

    def _read(self, line: bytes) -> None:
        entry = json.loads(line)
        if entry["format"] != FORMAT:
            return
        orders = np.frombuffer(base64.b64decode(entry["orders"]), "<f8").reshape(entry["shape"])
        for column, name in enumerate(entry["episodes"]):
            changes = {} if column else entry["changes"]
            self._earlier[name, len(orders)] = Part(orders[:, [column]], changes, entry["seconds"] / orders.shape[1])

    @property
    def seconds(self) -> float:
        """The time that the earlier run took."""
        return sum(part.seconds for part in self._earlier.values())

    def recall(self, episodes: Episodes) -> Iterator[Part]:
        """Yields these episodes as an earlier run played them, up to the first that it did not finish."""
        for name in episodes.names() if self._earlier else ():
            if (name, len(episodes.draws)) not in self._earlier:
                return
            yield self._earlier[name, len(episodes.draws)]

    def add(self, names: list[str], part: Part) -> None:
        if self._file is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("ab")
        orders = base64.b64encode(part.orders.astype("<f8").tobytes()).decode()
        entry = {"format": FORMAT, "episodes": names, "shape": part.orders.shape, "changes": part.changes}
        self._file.write(b"\n" + json.dumps(entry | {"seconds": part.seconds, "orders": orders}).encode())
        self._file.flush()

    def discard(self) -> None:
        self.close()
        self._earlier = {}
        self._path.unlink(missing_ok=True)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
