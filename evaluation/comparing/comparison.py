"""The result of running several policies on the same episodes."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from corrlot_env import checks
from corrlot_env.printing import Printed, PrintedTable, amount, printable
from corrlot_env.problem import Published

from ..scoring.statistics import STANDARD_PARTS, Estimate, plus_minus
from .cheapest import Cheapest, is_vague
from .diagnostics import HINDSIGHT, NOT_TRUSTED, is_of_other_series

_KINDS = {
    "guarded": "guarded: they allow for a rare mistake that no episode has shown, up to the cost of one episode",
    "plain": "plain: they make no allowance for large mistakes too rare to have been seen",
}
WORTH_SAYING = 0.01  # the share of the reference that no policy can change
_EXACT = 5e-8  # a relative error that seven digits do not show


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printed, Mapping[str, Estimate]):
    """Maps each policy's name to its `Estimate`, and prints as a table.

    Attributes:
        reference: the cost that gaps are measured from.
        reference_kind: "optimum"; "lower bound", in which case a gap overstates the true one; "hindsight", the least
            cost of recorded series had they been known; or "none", in which case gaps are NaN and `reference.note`
            says why.
        warnings: why some figure is in doubt. Usually there are none.
        long_run: whether costs and orders are averages a period.
        cheapest: where the bound is loose, the name and the cost of the cheapest policy that is known. The optimum
            lies between the bound and that cost. Otherwise None.
        published: for a problem of the catalogue, the best cost in print and its source.
        information: the problem's. Whatever it is, the reference is for a planner who sees the forecasts.
        has_target: whether the problem has a service target. A policy that clearly misses it has no gap.
        baseline: the policy from which the table shows paired differences, if it shows any.
        recorded: whether the episodes are real series.
        learnable: whether the demand's history tells all that its forecasts would, so that the reference is the best
            that any learner can do.
        untrusted: the policies whose figures cannot be trusted, each with the reason. They have no gap.
        unavoidable: the cost of the periods before any order can arrive, if there are such periods.

    >>> from evaluation import compare
    >>> def rule(obs):
    ...     return max(40 - obs["inventory"], 0)
    >>> result = compare({"rule": rule}, "paper/STA-1", episodes=100)
    >>> result.reference_kind, result["rule"].episodes, result.gap("rule") > 0
    ('optimum', 100, True)
    """

    _estimates: dict[str, Estimate]
    _differences: dict[tuple[str, str], Estimate]
    reference: Estimate
    reference_kind: str
    warnings: tuple[str, ...] = ()
    long_run: bool = False
    cheapest: Cheapest | None = None
    published: Published | None = None
    information: str = "forecast"
    has_target: bool = False
    baseline: str | None = None
    recorded: bool = False
    learnable: bool = False
    untrusted: dict[str, str] = field(default_factory=dict)
    unavoidable: Estimate | None = None
    _paired_half_widths: dict[str, float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"untrusted": {}, "_paired_half_widths": {}} | state)  # a pickle of 0.3 lacks these

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(str(checks.unknown("policy", name, self._estimates)))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def difference(self, a: str, b: str) -> Estimate:
        """Returns the cost of `a` less that of `b`, paired on the episodes that both played."""
        self[a], self[b]
        return self._differences[a, b]

    def gap(self, name: str) -> float:
        """Returns the policy's cost over the reference, less 1. It is NaN where the table shows no gap."""
        return self._gap(name)[0]

    def gap_half_width(self, name: str) -> float:
        """Returns the gap's half-width, with the reference's own error in it."""
        return self._gap(name)[1]

    def _gap(self, name: str) -> tuple[float, float]:
        if name in self.untrusted:
            return math.nan, math.nan
        share, half_width = gap(self[name], self.reference)
        return share, self._paired_half_widths.get(name, half_width)

    def gap_on_the_rest(self, name: str) -> float:
        """The gap once the `unavoidable` cost is taken off both the policy's cost and the reference."""
        return gap_on_the_rest(*self._gap(name), self.reference, self.unavoidable)[0]

    def gap_range(self, name: str) -> tuple[float, float] | None:
        """Returns the least and the most that the true gap can be, where those are far apart. Otherwise None.

        Where the bound is loose, they are the gaps to the `cheapest` policy and to the bound. Where the optimum's own
        error is above 0.5%, they are the gaps to the two ends of its interval.
        """
        return None if name in self.untrusted else self._gap_range(self[name])

    def _gap_range(self, estimate: Estimate) -> tuple[float, float] | None:
        if self.cheapest:
            lowest, highest = self.reference, self.cheapest.cost
        elif self.reference_kind == "optimum" and is_vague(self.reference):
            lowest, highest = (replace(self.reference, mean=end, half_width=0.0) for end in self.reference.interval)
        else:
            return None
        return max(gap(estimate, highest)[0], 0.0), max(gap(estimate, lowest)[0], 0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the reference, and on anything unexpected that the evaluator did with a policy."""
        named: dict[str, list[str]] = {}
        for name, estimate in self.items():
            named.setdefault(estimate.note, []).append(repr(name))
        of_policies = [f"policy {', '.join(names)}: {note}" for note, names in named.items() if note]
        if self.reference.note and self.reference_kind != "none":
            return (self.reference.note, *of_policies)
        return tuple(of_policies)

    def _gap_columns(self) -> dict[str, Callable[[str], str]]:
        """Returns, for each column of gaps, a function that writes a policy's cell from its name."""
        columns: dict[str, Callable[[str], str]] = {}
        if self.reference_kind != "none" and (self.reference.mean or not self.recorded):
            columns[f"gap to {self.reference_kind}"] = lambda name: percent(*self._gap(name))
            if is_worth_saying(self.unavoidable, self.reference):
                columns["gap on the rest"] = lambda name: percent(
                    *gap_on_the_rest(*self._gap(name), self.reference, self.unavoidable)
                )
        if self._gap_range(next(iter(self.values()))):
            columns["true gap"] = lambda name: _from_to(*self.gap_range(name) or ())
        return columns

    def _other_columns(self) -> dict[str, Callable[[Estimate], str]]:
        """Returns, for each later column, a function that writes a cell from an estimate. Empty columns are left
        out."""
        first = next(iter(self.values()))
        columns: dict[str, Callable[[Estimate], str]] = {}
        if len(first.parts) > 1 and tuple(first.parts) != STANDARD_PARTS:
            for name in first.parts:
                title = f"{name} cost" if name in ("policy", "cost", "orders", "episodes") else name
                columns[title] = partial(_part, name)
        columns["orders"] = lambda e: amount(round(e.orders, 2))
        if self.has_target:
            columns["service level"] = lambda e: percent(e.service_level, e.service_level_half_width)
            columns["fill rate"] = lambda e: percent(e.fill_rate, e.fill_rate_half_width)
        elif not math.isnan(first.fill_rate):
            columns["fill rate"] = lambda e: f"{e.fill_rate:.1%}"
        columns["series" if self.recorded else "episodes"] = lambda e: f"{e.episodes:,}" + ("" if e.converged else "*")
        if all(estimate.costs is not None for estimate in self.values()):
            columns["95% quantile"] = lambda e: amount(e.quantile())
            columns["mean above it"] = lambda e: plus_minus(e.tail_mean(), e.tail_mean_half_width())
        return columns

    def _table(self) -> PrintedTable:
        gaps = self._gap_columns()
        others = self._other_columns()
        less = [f"less {self.baseline}"] if self.baseline else []
        rows = []
        for name, estimate in self.items():
            label = marked(name if estimate.runs == 1 else f"{name} ({estimate.runs} runs)", estimate.knows_model)
            why_no_gap = "" if estimate.meets_target else "misses"
            if name in self.untrusted:
                why_no_gap = NOT_TRUSTED
            row = [label, *(self._less_baseline(name) for _ in less), plus_minus(estimate.mean, estimate.half_width)]
            row += [why_no_gap or cell(name) for cell in gaps.values()]
            rows.append(row + [cell(estimate) for cell in others.values()])
        return PrintedTable(["policy", *less, "cost per period" if self.long_run else "cost", *gaps, *others], rows)

    def _less_baseline(self, name: str) -> str:
        is_shown = name != self.baseline and not {name, self.baseline} & self.untrusted.keys()
        found = self._differences.get((name, self.baseline or "")) if is_shown else None
        return plus_minus(found.mean, found.half_width) if found else ""

    def _of_the_reference(self) -> str:
        reference = self.reference
        if self.reference_kind == "none":
            return f"There is no gap to show: {reference.note}."
        if self.reference_kind == HINDSIGHT:
            return (
                f"With each series known in advance, the least cost is {reference.mean:,.7g}. No policy can reach that."
            )
        if self.reference_kind == "optimum" and reference.half_width < _EXACT * abs(reference.mean):
            return f"The optimum is {reference.mean:,.7g}."
        return f"The {self.reference_kind} is {plus_minus(reference.mean, reference.half_width)}."

    def _of_the_intervals(self) -> str:
        kind = (
            "over the series, taken as independent"
            if self.recorded
            else _KINDS[next(iter(self.values())).interval_kind]
        )
        return f"Intervals have {100 * self.reference.confidence:g}% confidence, and are {kind}."

    def _parts(self) -> list[str | PrintedTable]:
        lines: list[str | PrintedTable] = [self._table(), self._of_the_reference(), self._of_the_intervals()]
        if self.unavoidable and is_worth_saying(self.unavoidable, self.reference):
            lines.append(
                f"No policy can change {plus_minus(self.unavoidable.mean, self.unavoidable.half_width)} of its cost, "
                "which is incurred before any order can arrive. The gap on the rest omits that part."
            )
        if self.information != "forecast" and self.reference_kind not in ("none", HINDSIGHT):
            whose = "a planner who sees the forecasts, so a gap includes the price of learning"
            if self.learnable:
                whose = "the best learner: one who sees the same, and knows the prior"
            lines.append(f"Policies see only past {self.information}. The {self.reference_kind} is for {whose}.")
        if self.cheapest:
            name, cost = self.cheapest
            lines.append(
                f"The bound is loose. The optimum lies between it and {plus_minus(cost.mean, cost.half_width)}, "
                f"the cost of {printable(name)}."
            )
        elif self.reference_kind == "lower bound":
            lines.append("The optimum lies above the bound, so each true gap is smaller than shown.")
        if self.published:
            lines.append(f"The best published cost is {self.published}.")
        if loose := [printable(name) for name, estimate in self.items() if not estimate.converged]:
            lines.append(f"* Not converged, so the interval is wider than was asked for: {', '.join(loose)}.")
        return [
            *lines,
            *(f"Note: {note}." for note in self.notes),
            *(f"Warning: {finding}." for finding in self.warnings),
        ]


def _part(name: str, estimate: Estimate) -> str:
    return amount(estimate.parts[name])


def _from_to(least: float, most: float) -> str:
    return "undefined" if math.isnan(least + most) else f"{least:.1%} to {most:.1%}"


def gap(estimate: Estimate, reference: Estimate) -> tuple[float, float]:
    """Returns the gap as a fraction, and its half-width. The two errors add, since one of them may be numerical."""
    if not estimate.meets_target or is_of_other_series(estimate, reference):
        return math.nan, math.nan
    if reference.mean < -reference.half_width:  # a profit, of which the gap is the share that is lost
        loss = (estimate.mean - reference.mean) / -reference.mean
        return loss, (estimate.half_width + abs(1 - loss) * reference.half_width) / -reference.mean
    if reference.mean <= max(1e-9 * estimate.mean, 0.0):
        return (0.0, 0.0) if estimate.mean == 0 else (math.nan, math.nan)
    ratio = estimate.mean / reference.mean
    return ratio - 1, (estimate.half_width + ratio * reference.half_width) / reference.mean


def is_worth_saying(unavoidable: Estimate | None, reference: Estimate) -> bool:
    return bool(unavoidable and unavoidable.mean > WORTH_SAYING * abs(reference.mean))


def gap_on_the_rest(
    share: float, half_width: float, reference: Estimate, unavoidable: Estimate | None
) -> tuple[float, float]:
    """Returns a gap and its half-width as shares of that part of the reference which a policy can change."""
    if unavoidable is None:
        return share, half_width
    rest = reference.mean - unavoidable.mean
    error = reference.half_width + unavoidable.half_width
    if not rest > error + 1e-9 * abs(reference.mean):
        return math.nan, math.nan
    share *= reference.mean / rest
    return share, (half_width * reference.mean + abs(share) * error) / (rest - error)


def marked(name: str, knows_model: bool) -> str:
    """Returns a method's name as every table shows it."""
    return f"{name} (knows the model)" if knows_model else name


def percent(fraction: float, half_width: float) -> str:
    if math.isnan(fraction):
        return "undefined"
    return plus_minus(round(100 * fraction, 10), 100 * half_width, "%")
