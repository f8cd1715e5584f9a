"""Finds the order in a reply."""

import re

from corrlot_env import checks

_SIGN = r"(?:(?<![\w%)])(?<!\d )-(?=[\d.]))?"  # not the dash of a range or a difference
_PLAIN = r"(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?"
_WITH_GROUPS = re.compile(rf"{_SIGN}(?<![\w])(?:{_GROUPED}|{_PLAIN})")
_WITHOUT_GROUPS = re.compile(rf"{_SIGN}(?<![\w]){_PLAIN}")


def last_numbers(reply: str, count: int) -> list[float] | None:
    """None if it has too few. "1,200" is one number, unless that leaves too few."""
    text = re.sub(r"\.{2,}", " ", reply.replace("−", "-").replace("{,}", ","))
    for pattern in _WITH_GROUPS, _WITHOUT_GROUPS:
        found = [float(number.replace(",", "")) for number in pattern.findall(text)[-count:]]
        if len(found) == count:
            return found if max(map(abs, found)) <= checks.MAX_MAGNITUDE else None
    return None
