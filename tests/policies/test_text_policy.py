"""A language model as a policy. The models here are stand-ins that read the prompt."""

import json
import pickle
import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from support import opening, play

from corrlot_env import ARMADemand, CountDemand, Demand, DualSourcing, LotSizing, Perishable, Problem, System
from evaluation import PolicyError, evaluate, run_study
from policies import TextPolicy

COSTS = {"holding_cost": 1.25, "penalty_cost": 9.5}
DEMAND = CountDemand.poisson([7, 31, 4])
TERMS = {
    "pack_size": 6,
    "min_order": 12,
    "max_order": 84,
    "max_position": 97,
    "truck_size": 42,
    "truck_cost": 33,
    "price_breaks": {48: 1.75},
    "yields": {0.8: 0.35, 1.0: 0.65},
    "lead_time": {1: 0.7, 3: 0.3},
    "outages": (0.11, 0.55),
    "salvage_value": 0.45,
}
SYSTEMS = {
    "standard": {
        "fixed_cost": [61, 62, 63],
        "unit_cost": 2.5,
        "lead_time": 2,
        "capacity": 77,
        "lost_sales": True,
        **COSTS,
    },
    "target": {"fixed_cost": 61, "holding_cost": 1.25, "service_level": 0.93, "discount": 0.97},
    "perishable": {
        "system": Perishable(shelf_life=3, waste_cost=4.5, lead_time=1, max_order=77, unit_cost=2.5, **COSTS)
    },
    "suppliers": {"system": DualSourcing(regular_lead_time=2, expedited_cost=5.5, regular_cost=2.5, **COSTS)},
    "terms": {"system": LotSizing(fixed_cost=61, unit_cost=2.5, **COSTS, **TERMS)},
}
CASES = [(name, information) for name in SYSTEMS for information in ("forecast", "demand")]
CASES += [("standard", "sales"), ("perishable", "sales")]
FEW = {"interval": "plain", "estimator": "realised"}


def up_to_20(prompt):
    stock = float(re.search(r"Stock on hand.*: (\S+)", prompt)[1])
    return f"With {stock} in stock I want more. Order: {max(20 - stock, 0)}."


def prompts_on(problem, demand):
    prompts = []
    reply = "5 12" if isinstance(problem.system, DualSourcing) else "12"
    policy = TextPolicy(lambda prompt: prompts.append(prompt) or reply, problem)
    play(gym.make("CorrLot-v0", problem=problem), policy.act, seed=0, options={"demand": demand})
    return prompts


def stated_numbers(value):
    if isinstance(value, dict):
        return [number for item in value.items() for part in item for number in stated_numbers(part)]
    if isinstance(value, list | tuple):
        return [number for part in value for number in stated_numbers(part)]
    if isinstance(value, System):
        return stated_numbers(vars(value))
    return [value] if isinstance(value, int | float) and not isinstance(value, bool) and value else []


@pytest.mark.parametrize(("name", "information"), CASES)
def test_the_prompt_states_every_number_of_the_system_and_what_is_seen(name, information):
    first, second, _ = prompts_on(Problem(DEMAND, **SYSTEMS[name], information=information), [8, 8, 8])
    written = set(map(float, re.findall(r"\d+(?:\.\d+)?", first)))
    assert set(stated_numbers(SYSTEMS[name])) <= written
    assert ("7, 31, 4" in first) == (information == "forecast")
    assert ("Demand so far, oldest first: 8" in second) == (information != "sales")


@pytest.mark.parametrize(("name", "information"), [case for case in CASES if case[1] != "forecast"])
def test_nothing_hidden_reaches_the_prompt(name, information):
    problem = Problem(DEMAND, **SYSTEMS[name], information=information)
    other = replace(problem, demand=CountDemand.inar([50, 60, 70], 0.5))
    lost = information == "sales"  # nothing has arrived in the first period
    assert prompts_on(problem, [8, 3, 5]) == prompts_on(other, [99 if lost else 8, 3, 77])


def test_a_users_class_describes_itself_unless_it_is_hidden():
    class Kiosk(System):
        """Papers are thrown away each night."""

        orders = (0, 5, 10)

        def start(self):
            return [0]

        def step(self, period, state, order, demand, event):
            return state, abs(order - demand)

    class Secret(Demand):
        """About forty a day."""

        horizon = 1

        def step(self, period, state, noise):
            return 40 + noise[:, 0], state

    (shown,), (hidden,) = (
        prompts_on(Problem(Secret(), system=Kiosk(), information=i), [40]) for i in ("forecast", "demand")
    )
    assert "thrown away" in shown and "0; 5; 10" in shown and "forty" in shown
    assert "thrown away" in hidden and "forty" not in hidden
    Kiosk.__doc__ = None
    with pytest.warns(UserWarning, match="Kiosk has no docstring"):
        TextPolicy(str, Problem(Secret(), system=Kiosk()))


@pytest.mark.parametrize(
    ("reply", "order"),
    [
        ("12", 12),
        ("In period 3 I hold 7. Order: **1,250.5** units.", 1250.5),
        ("30 - 12 = 18\n18", 18),
        ("Let me think...40", 40),
        ("Order Q2 is .5", 0.5),
        ("- 15", 15),
        ("1e2", 100),
        (7.5, 7.5),
    ],
)
def test_the_order_is_a_marked_answer_or_the_only_number(reply, order):
    assert TextPolicy(lambda prompt: reply, "paper/STA-1").act(opening("paper/STA-1")) == order


@pytest.mark.parametrize("reply", ["I hold 7, so 12", "between 10-20", "30 - 12 = 18", "-5", "1e999", None])
def test_any_other_reply_is_no_order(reply):
    with pytest.raises(ValueError, match="not understood in 3 attempts"):
        TextPolicy(lambda prompt: reply, "paper/STA-1").act(opening("paper/STA-1"))


@pytest.mark.parametrize(("reply", "orders"), [("At 5.5. Order: 1,200 and 30", [1200, 30]), ("100,200", [100, 200])])
def test_two_suppliers_take_two_numbers(reply, orders):
    problem = Problem(DEMAND, **SYSTEMS["suppliers"])
    assert TextPolicy(lambda prompt: reply, problem).act(opening(problem)).tolist() == orders


def test_a_clients_own_object_is_no_reply():
    with pytest.raises(PolicyError, match="must return the reply's text, got dict"):
        evaluate(TextPolicy(lambda prompt: {"text": "5", "tokens": 812}, "paper/STA-1"), "paper/STA-1")


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_reply_with_no_order_is_asked_for_again_and_counted(jobs):
    def ask(prompt):
        again = "Your last reply" in prompt
        return "no idea" if "period 2 of" in prompt and not again else "15"

    found = evaluate(TextPolicy(ask, "paper/STA-1"), "paper/STA-1", episodes=5, jobs=jobs, **FEW)
    assert found.mean == evaluate(lambda obs: 15, "paper/STA-1", episodes=5, **FEW).mean
    assert "5 of its 40 first replies" in found.note and found.calls == 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:policy")
@pytest.mark.parametrize(
    ("name", "keywords"), [("paper/STA-1", {"episodes": 6}), ("zipkin/poisson-p9-L1", {"max_calls": 3100})]
)
def test_a_run_that_is_started_again_asks_nothing_twice(tmp_path, name, keywords):
    asked = []

    def ask(prompt):
        if len(asked) in stops:
            stops.remove(len(asked))
            raise KeyboardInterrupt
        asked.append(prompt)
        return up_to_20(prompt)

    def run(file):
        return evaluate(TextPolicy(ask, name, tmp_path / file), name, **keywords)

    stops = []
    whole = run("whole.jsonl")
    once, asked, stops = asked, [], [13, 30]
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run("broken.jsonl")
        with (tmp_path / "broken.jsonl").open("a") as file:
            file.write('{"transcript format": 1, "epis')
    assert run("broken.jsonl") == whole == run("broken.jsonl")
    assert asked == once and len(once) == whole.calls


def test_episodes_that_open_alike_do_not_share_an_answer(tmp_path):
    problem = Problem(ARMADemand([100], sigma=1), fixed_cost=0, **COSTS)
    replies = iter(range(1000))
    policy = TextPolicy(lambda prompt: str(next(replies)), problem, tmp_path / "t.jsonl")
    for seed in (0, 1, 0):
        evaluate(policy, problem, episodes=9, seed=seed, **FEW)
    lines = list(map(json.loads, (tmp_path / "t.jsonl").read_text().splitlines()))[1:]
    assert len({line["prompt"] for line in lines}) == 1 and len({line["reply"] for line in lines}) == len(lines) == 18
    assert len({policy.act(opening(problem)) for _ in range(3)}) == 3


@pytest.mark.slow
def test_a_study_of_a_text_policy_resumes_and_asks_nothing_twice(tmp_path):
    log = tmp_path / "asked"
    log.touch()

    def ask(prompt):
        if log.stat().st_size == 19 and not (tmp_path / "stopped").exists():
            (tmp_path / "stopped").touch()
            raise KeyboardInterrupt
        log.write_bytes(log.read_bytes() + b".")
        return "?" if "period 8" in prompt and "last reply" not in prompt else up_to_20(prompt)

    def run():
        policy = TextPolicy(ask, "paper/STA-1", tmp_path / "t.jsonl")
        keywords = {"policies": {"llm": policy}, "episodes": 4, "jobs": 1, "trust_stored": True}
        return run_study("paper/STA-1", tmp_path / "s", **keywords, **FEW).rows[0]

    with pytest.raises(KeyboardInterrupt):
        run()
    assert run()["mean"] == run()["mean"] and "4 of its 32 first replies" in run()["note"]
    assert log.stat().st_size == 36


def test_another_file_is_never_taken_for_a_transcript(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(ValueError, match="is not a transcript"):
        TextPolicy(str, "paper/STA-1", tmp_path / "notes")
    (tmp_path / "later").write_text('{"transcript format": 3}\n')
    with pytest.raises(ValueError, match="later release"):
        TextPolicy(str, "paper/STA-1", tmp_path / "later")


def test_it_pickles():
    policy = pickle.loads(pickle.dumps(TextPolicy(up_to_20, "paper/STA-1")))
    assert np.isclose(policy.act(opening("paper/STA-1")), 20)
