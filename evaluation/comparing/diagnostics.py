"""Checks a policy's cost and the reference against each other."""

from typing import NamedTuple

from ..scoring.statistics import CLEARLY, Estimate, plus_minus, unknown_cost, unseen_probability

Targets = tuple[float | None, float | None]  # a problem's service level and fill rate
HINDSIGHT = "hindsight"
NOT_TRUSTED = "not trusted"
_VAGUE = 0.005  # of the reference; many gaps worth reporting are smaller
_RARE_SHARE = 0.1  # of an episode's cost
_SEEN = "This usually means that the policy has seen these episodes: evaluate it on a seed that it was not made with"
UNSETTLED = "its cost per period does not settle as runs grow longer, so it may have no long-run average"
NOT_SEEN_TO_SETTLE = (
    "{} ran out before its cost per period was seen to settle, so it has no interval and the mean may be far off. "
    "Give it a longer limit"
)
FAILED_WHEN_RARE = "it failed on an episode with a rare event, so its interval does not allow for those ({})"
RARE_NOT_PLAYED = "{} ran out before it had played the demand's rare events, so its interval does not allow for those"
FORESIGHT = f"its orders anticipate the demand, and the estimate is not what it paid. {_SEEN}"


def is_of_other_series(estimate: Estimate, reference: Estimate) -> bool:
    """Returns whether a limit stopped the policy before it had played all the series that the reference covers."""
    return reference.estimator == HINDSIGHT and estimate.episodes != reference.episodes


def reference_warning(reference: Estimate, kind: str, rel_error: float) -> str | None:
    if kind == "none" or reference.half_width <= max(_VAGUE, rel_error) * abs(reference.mean) + 1e-9:
        return None
    return f"the {kind} is only known to be {_shown(reference)}, so every gap has the same uncertainty"


def contradicts(estimate: Estimate, reference: Estimate, is_optimum: bool) -> bool:
    """Returns whether a cost is clearly below the reference, or clearly above it although the policy `is_optimum`."""
    if is_of_other_series(estimate, reference) or not estimate.meets_target:
        return False
    excess = estimate.mean - reference.mean
    allowed = CLEARLY * (estimate.half_width + reference.half_width) + 1e-9 * (1 + abs(reference.mean))
    if estimate.interval_kind == "plain":  # it may have missed a rare mistake, which is no one's fault
        allowed += unseen_probability(estimate.episodes, estimate.confidence) * _RARE_SHARE * abs(reference.mean)
    return bool(excess < -allowed or (is_optimum and excess > allowed))


class Verdict(NamedTuple):
    """Why a policy has no gap. If the cause is the reference, no policy has one."""

    reason: str
    blames_reference: bool = False


def verdict(
    estimate: Estimate, fresh: Estimate | None, reference: Estimate, kind: str, optimal: bool, targets: Targets
) -> Verdict | None:
    """Returns None if the policy's cost and the reference agree.

    Args:
        fresh: the policy's cost on episodes that it cannot have seen, or None if it could not be asked for that.
        optimal: whether the policy is the one whose cost an optimum claims to be.
    """
    if is_of_other_series(estimate, reference):
        return Verdict(f"it played only the first {estimate.episodes:,} of {reference.episodes:,} series")
    is_optimum = optimal and kind == "optimum"
    if not contradicts(estimate, reference, is_optimum):
        return None
    side = "below" if estimate.mean < reference.mean else "above"
    finding = f"it costs {_shown(estimate)}, clearly {side} the {kind} of {_shown(reference)}"
    if not _surely_meets(estimate, targets):
        return Verdict(f"{finding}. It probably misses the service target, by too little to be seen in so few episodes")
    if fresh is None:
        return Verdict(f"{finding}, and it could not be played again on fresh episodes", blames_reference=True)
    if contradicts(fresh, reference, is_optimum):
        return Verdict(f"{finding}, and {_shown(fresh)} on fresh episodes", blames_reference=True)
    return Verdict(f"{finding}, but not on fresh episodes. {_SEEN}") if side == "below" else None


def withdrawn(reference: Estimate, kind: str, policy: str, reason: str) -> tuple[Estimate, str]:
    """Returns what stands in for a reference that a policy has shown to be wrong, and its kind."""
    note = f"the {kind} has been withdrawn, since policy {policy!r} contradicts it: {reason}. The costs still hold"
    return unknown_cost(reference.confidence, note), "none"


def _surely_meets(estimate: Estimate, targets: Targets) -> bool:
    least = (
        estimate.service_level - estimate.service_level_half_width,
        estimate.fill_rate - estimate.fill_rate_half_width,
    )
    return all(target is None or share >= target for share, target in zip(least, targets))


def _shown(estimate: Estimate) -> str:
    return plus_minus(estimate.mean, estimate.half_width)
