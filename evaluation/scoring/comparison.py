"""The result of running several policies on the same episodes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from corrlot_env import checks
from corrlot_env.printing import Printed, Table, amount, printable

from .statistics import Estimate, plus_minus


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printed, Mapping[str, Estimate]):
    """Maps each policy's name to its `Estimate`, and prints as a table.

    Attributes:
        reference: the cost that gaps are measured from.
        reference_kind: "optimum", or "lower bound", in which case a gap overstates the true one.
        warnings: why some figure is in doubt. Usually there are none.
        long_run: whether costs and orders are averages a period.
    """

    _estimates: dict[str, Estimate]
    _differences: dict[tuple[str, str], Estimate]
    reference: Estimate
    reference_kind: str
    warnings: tuple[str, ...] = ()
    long_run: bool = False

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(str(checks.unknown("policy", name, self._estimates)))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def difference(self, a: str, b: str) -> Estimate:
        """The cost of `a` less that of `b`, paired on the episodes that both played."""
        self[a], self[b]
        return self._differences[a, b]

    def gap(self, name: str) -> float:
        """The policy's cost over the reference, less 1. NaN if the reference is 0 and the cost is not."""
        return gap(self[name], self.reference)[0]

    def gap_half_width(self, name: str) -> float:
        """The gap's half-width, with the reference's own error in it."""
        return gap(self[name], self.reference)[1]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the evaluator did with some policy that its user may not expect."""
        return tuple(f"policy {name!r}: {estimate.note}" for name, estimate in self.items() if estimate.note)

    def _parts(self) -> list[str | Table]:
        kept = all(estimate.costs is not None for estimate in self.values())
        header = (
            "policy",
            "cost a period" if self.long_run else "cost",
            f"gap to {self.reference_kind}",
            "orders",
            "fill rate",
            "episodes",
        )
        tails = ("95% quantile", "mean above it") * kept
        rows = (
            (
                name if estimate.runs == 1 else f"{name} ({estimate.runs} runs)",
                plus_minus(estimate.mean, estimate.half_width),
                percent(*gap(estimate, self.reference)),
                amount(round(estimate.orders, 2)),
                f"{estimate.fill_rate:.1%}",
                f"{estimate.episodes:,}" + ("" if estimate.converged else "*"),
                *(map(amount, (estimate.quantile(), estimate.tail_mean())) if kept else ()),
            )
            for name, estimate in self.items()
        )
        reference = plus_minus(self.reference.mean, self.reference.half_width)
        lines: list[str | Table] = [
            Table((*header, *tails), rows),
            f"The {self.reference_kind} is {reference}. Intervals have "
            f"{100 * self.reference.confidence:g}% confidence.",
        ]
        if self.reference_kind != "optimum":
            lines.append("The optimum lies above the bound, so each true gap is smaller than shown.")
        if loose := [printable(name) for name, estimate in self.items() if not estimate.converged]:
            lines.append(f"* Not converged to the requested relative error: {', '.join(loose)}.")
        return [*lines, *(f"Note: {note}." for note in self.notes), *(f"Warning: {doubt}." for doubt in self.warnings)]


def gap(estimate: Estimate, reference: Estimate) -> tuple[float, float]:
    """The gap as a fraction, and its half-width. The two errors add, since one may be numerical."""
    if reference.mean <= 1e-9 * estimate.mean or reference.mean <= 0:
        return (0.0, 0.0) if estimate.mean == 0 else (math.nan, math.nan)
    ratio = estimate.mean / reference.mean
    return ratio - 1, (estimate.half_width + ratio * reference.half_width) / reference.mean


def percent(fraction: float, half_width: float) -> str:
    if math.isnan(fraction):
        return "undefined"
    return plus_minus(round(100 * fraction, 10), 100 * half_width, "%")
