"""Finds the order in a reply."""

import re

from corrlot_env import checks

_SIGN = r"(?:(?<![\w%)])(?<!\d )-(?=[\d.]))?"  # not the dash of a range or a difference
_PLAIN = r"(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?"
_WITH_GROUPS = re.compile(rf"{_SIGN}(?<![\w])(?:{_GROUPED}|{_PLAIN})")
_WITHOUT_GROUPS = re.compile(rf"{_SIGN}(?<![\w]){_PLAIN}")
_MARKS = re.compile(
    r"""(?imx)
    (?: \b(?:order|answer)[*_ ]*[:=] (?P<labelled>.*)
      | \\boxed\{ (?P<boxed>(?:[^{}]|\{[^{}]*\})*) \}
      | <(?:order|answer)> (?P<tagged>[^<]*) <
    )"""
)


def order_in(reply: str, count: int) -> list[float] | None:
    """Returns the `count` numbers of an order, or None if the reply does not make them clear.

    They are the reply's only numbers, or else those of its last marked answer: `Order: 100`, `Answer: 100`,
    `\\boxed{100}`, `<order>100</order>`, or a last line with nothing else on it.
    """
    text = re.sub(r"\.{2,}", " ", reply.replace("−", "-").replace("{,}", ","))
    last_line = text.strip().rpartition("\n")[2]
    marked = ["".join(filter(None, match.groups())) for match in _MARKS.finditer(text)][-1:]
    if not re.search(r"[^\W\d_]", last_line):
        marked.insert(0, last_line)
    return next(filter(None, (_only_numbers(part, count) for part in (text, *marked))), None)


def _only_numbers(text: str, count: int) -> list[float] | None:
    """A text such as 1,200 is one number, unless that leaves too few."""
    found = _WITH_GROUPS.findall(text)
    numbers = [
        float(number.replace(",", "")) for number in (found if len(found) >= count else _WITHOUT_GROUPS.findall(text))
    ]
    return numbers if len(numbers) == count and max(map(abs, numbers)) <= checks.MAX_MAGNITUDE else None
