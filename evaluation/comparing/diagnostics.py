"""The product's checks of its own numbers: what a policy's cost and the reference say about each other."""

from ..scoring.statistics import CLEARLY, Estimate, plus_minus, unseen_probability

HINDSIGHT = "hindsight"
_VAGUE = 0.005  # of the reference; many gaps worth reporting are smaller
_RARE_SHARE = 0.1  # of an episode's cost
_SEEN = "This usually means that the policy has seen these episodes: evaluate it on a seed that it was not made with"
UNSETTLED = "its cost a period does not settle as runs grow longer, so it may have no long-run average"
NOT_SEEN_TO_SETTLE = (
    "{} ran out before its cost a period was seen to settle, so it has no interval and the mean may be far off. "
    "Give it a longer limit"
)
FAILED_WHEN_RARE = "it failed on an episode with a rare event, so its interval does not allow for those ({})"
RARE_NOT_PLAYED = "{} ran out before it had played the demand's rare events, so its interval does not allow for those"
FORESIGHT = f"its orders anticipate the demand, and the estimate is not what it paid. {_SEEN}"


def is_of_other_series(estimate: Estimate, reference: Estimate) -> bool:
    """Whether a limit stopped the policy before it had played all that the cost in hindsight is of."""
    return reference.estimator == HINDSIGHT and estimate.episodes != reference.episodes


def reference_warning(reference: Estimate, kind: str, rel_error: float) -> str | None:
    if kind == "none" or reference.half_width <= max(_VAGUE, rel_error) * abs(reference.mean) + 1e-9:
        return None
    return f"the {kind} is only known to be {_shown(reference)}, so every gap is uncertain by as much"


def cost_warning(
    estimate: Estimate, reference: Estimate, kind: str, optimal: bool, has_target: bool = False
) -> str | None:
    """`optimal` says that the policy is the one whose cost the reference claims to be."""
    if is_of_other_series(estimate, reference):
        return f"it played only the first {estimate.episodes:,} of {reference.episodes:,} series, so it has no gap"
    excess = estimate.mean - reference.mean
    allowed = CLEARLY * (estimate.half_width + reference.half_width) + 1e-9 * (1 + abs(reference.mean))
    if estimate.interval_kind == "plain":  # it may have missed a rare mistake, which is no one's fault
        allowed += unseen_probability(estimate.episodes, estimate.confidence) * _RARE_SHARE * abs(reference.mean)
    if optimal and kind == "optimum" and abs(excess) > allowed:
        return (
            f"it costs {_shown(estimate)} when simulated, but the optimum was computed as {_shown(reference)}. "
            "The value table is inaccurate on this problem, so do not trust the gaps; the costs still hold"
        )
    if excess < -allowed and has_target:
        cause = "It probably misses the service target, by less than so few episodes can show"
        return (
            f"it costs {_shown(estimate)}, clearly below the {kind} of {_shown(reference)}. {cause}"
            if estimate.meets_target
            else None
        )
    if excess < -allowed:
        return f"it costs {_shown(estimate)}, clearly below the {kind} of {_shown(reference)}. {_SEEN}"
    return None


def _shown(estimate: Estimate) -> str:
    return plus_minus(estimate.mean, estimate.half_width)
