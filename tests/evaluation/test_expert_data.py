"""`expert_data` on suites, in CorrLot-v0's terms, and from a teacher who sees more."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from support import play

from corrlot_env import CountDemand, Problem
from evaluation import expert_data
from policies import SDP

HIDDEN = Problem(
    CountDemand.inar([6] * 5, 0.8), fixed_cost=4, holding_cost=1, penalty_cost=9, lost_sales=True, information="sales"
)


def test_a_suite_is_its_problems_one_after_another():
    names = ["paper/STA-1", "arma/ar1-pos-12"]
    both = expert_data("base-stock", names, episodes=3, env_id="CorrLotRL-v1")
    each = [expert_data("base-stock", name, episodes=3, env_id="CorrLotRL-v1") for name in names]
    assert both.problems.tolist() == [0] * 24 + [1] * 36
    assert np.array_equal(both.observations, np.concatenate([one.observations for one in each]))
    assert expert_data("base-stock", names, episodes=3, env_id="CorrLot-v0").observations["forecast"].shape == (60, 12)
    with pytest.raises(ValueError, match="differ in their pipeline"):
        expert_data("base-stock", ["paper/STA-1", "systems/lead-1"], env_id="CorrLot-v0")


def test_an_informed_teacher_orders_as_if_it_saw_the_forecasts_and_the_data_does_not_show_them():
    data = expert_data(SDP, HIDDEN, episodes=1, seed=3, env_id="CorrLot-v0", informed=True)
    shown = replace(HIDDEN, information="forecast")
    *_, infos = play(gym.make("CorrLot-v0", problem=shown), SDP(shown).act, seed=3)
    assert data.actions.tolist() == [info["order"] for info in infos]
    actions = iter(data.actions)
    seen, rewards, _ = play(gym.make("CorrLot-v0", problem=HIDDEN), lambda obs: next(actions), seed=3)
    assert data.rewards.tolist() == rewards.tolist() and list(data.observations) == list(seen[0])
    for key in seen[0]:
        assert data.observations[key].tolist() == [obs[key] for obs in seen[:-1]]
        assert data.next_observations[key].tolist() == [obs[key] for obs in seen[1:]]
    with pytest.raises(ValueError, match="sees only sales"):
        expert_data(SDP, HIDDEN)
