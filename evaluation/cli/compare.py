"""`corrlot compare`."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from typer import Argument, Exit, Option

from corrlot_env.catalogue import DEFAULT_PROBLEM
from corrlot_env.printing import printable

from ..comparing.comparison import Comparison
from ..progress import Progress
from ..registry import names as registry
from ..registry.files import read_problem
from ..settings import Settings
from . import console, options
from .sales import problem_of_sales, with_simulation_options

_RISK = "quantile", "tail_mean", "tail_mean_half_width"


@with_simulation_options
def compare_command(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help=f"{options.PROBLEM_HELP} Or a sales file.")
    ] = DEFAULT_PROBLEM,
    policy: options.Policies = None,
    explain: Annotated[
        bool, Option("--explain", help="Show which decisions make each policy cost more than the optimum.")
    ] = False,
    keep_costs: Annotated[
        bool,
        Option("--keep-costs", help="Also show the 95% quantile of an episode's cost, and the mean cost above it."),
    ] = False,
    jobs: Annotated[int, Option(help="Play a slow policy in this many processes.")] = 1,
    information: options.Information = None,
    baseline: Annotated[
        str | None, Option(metavar="POLICY", help="Also show each paired difference from this policy.")
    ] = None,
    plot: options.Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    **keywords: Any,
) -> None:
    """Show how far each policy is from optimal.

    All policies play the same simulated demand, until each one's mean cost is known to within --rel-error.
    """
    from policies.base import SAME_AS_ANOTHER

    from ..comparing import explanation
    from ..comparing.api import RunningComparison

    settings = Settings(**options.take_settings(keywords))
    if explain and settings.max_calls:
        raise ValueError("--explain plays episodes of its own, so it cannot keep to --max-calls")
    explanations = {}
    if plot:
        from ..display import plots

        plots.check_figure_path(plot, overwrite)
    with console.quiet_stdout():
        loaded = problem_of_sales(problem, information, keywords) or read_problem(problem)
        if information not in (None, loaded.information):
            loaded = replace(loaded, information=str(information))
        asked = registry.parse(policy or [registry.EVERY])
        left_out = registry.applicable(loaded)[1] if registry.EVERY in asked else {}
        left_out = {name: reason for name, reason in left_out.items() if name not in asked}
        for name, reason in left_out.items():
            if reason != SAME_AS_ANOTHER:
                console.note(f"the built-in policy {name} is left out: {reason}")
        sources = registry.expand(asked, loaded)
        with Progress(True):
            built = registry.build_all(asked, loaded)
        running = RunningComparison(built, loaded, settings, keep_costs, jobs, baseline)
        try:
            running.run(progress=True)
            for name in built if explain else ():
                played = settings.episodes
                if settings.time_limit or not settings.guarded:
                    played = running.methods[name].estimate().episodes
                count = min(played or explanation.EPISODES, explanation.EPISODES)
                first = built[name][0] if isinstance(built[name], list) else built[name]
                explanations[name] = explanation.explain(
                    first, loaded, episodes=count, seed=settings.seed, progress=True
                )
        except BaseException as error:
            if getattr(error, "partial", None):
                console.note(f"The episodes that the policy had finished give {error.partial}")  # type: ignore[attr-defined]
            if not (console.was_interrupted() and running.has_result):
                raise
    result = running.result()
    if json:
        report = {"problem": problem, **_as_json(result), "left_out": left_out}
        for name, found in explanations.items():
            report["policies"][name]["explanation"] = asdict(found)
        for finding in result.warnings:
            console.note(f"warning: {finding}")
        console.emit_json(report | {"interrupted": console.was_interrupted()})
    else:
        print(f"{printable(problem)}{', so far' if console.was_interrupted() else ''}\n{result}")
        if legend := [
            f"{name} {registry.BUILT_IN[source].legend}." for name, source in sources.items() if isinstance(source, str)
        ]:
            print("", *legend, sep="\n")
        for name, found in explanations.items():
            print(f"\n{printable(name)}\n{found}")
    if console.was_interrupted():
        raise Exit(console.INTERRUPTED)
    if plot:
        plots.save_figure(plots.plot_comparison(result, explanations), plot, overwrite)
    most = settings.max_episodes
    loose = [name for name, estimate in result.items() if estimate.episodes >= most and not estimate.converged]
    if loose and settings.episodes is None:
        console.note(f"warning: {', '.join(loose)} reached the limit of {most:,} episodes (--max-episodes)")


def _less_baseline(result: Comparison, name: str) -> dict[str, float]:
    if {name, result.baseline} & result.untrusted.keys():
        return {}
    try:
        difference = result.difference(name, result.baseline or "")
    except KeyError:  # there is none, or an interruption came before both had played
        return {}
    return {"difference": difference.mean, "difference_half_width": difference.half_width}


def _as_json(result: Comparison) -> dict[str, Any]:
    reference = result.reference
    cheapest = None
    if result.cheapest:
        policy, cost = result.cheapest
        cheapest = {"policy": policy, "mean": cost.mean, "half_width": cost.half_width}
    return {
        "reference": {
            "kind": result.reference_kind,
            "mean": reference.mean,
            "half_width": reference.half_width,
            "note": reference.note,
        },
        "information": result.information,
        "baseline": result.baseline,
        "cheapest": cheapest,
        "unavoidable": result.unavoidable and result.unavoidable.mean,
        "published": result.published and result.published._asdict(),
        "warnings": result.warnings,
        "notes": result.notes,
        "policies": {
            name: {**estimate.to_dict(), "gap": result.gap(name), "gap_half_width": result.gap_half_width(name)}
            | {"gap_range": result.gap_range(name), "gap_on_the_rest": result.gap_on_the_rest(name)}
            | {"trusted": name not in result.untrusted}
            | _less_baseline(result, name)
            | ({} if estimate.costs is None else {name: getattr(estimate, name)() for name in _RISK})
            for name, estimate in result.items()
        },
    }
