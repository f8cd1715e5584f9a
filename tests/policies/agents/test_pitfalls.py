"""Ways in which a researcher's agent could be scored wrongly. The right cost is always that of a plain loop."""

import gymnasium as gym
import numpy as np
import pytest
from support import problem_of

from corrlot_env import CountDemand, load_problem
from evaluation import evaluate
from policies import AgentPolicy

torch = pytest.importorskip("torch")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
from corrlot_env.differentiable import simulate  # noqa: E402
from corrlot_env.sb3 import CorrLotVecEnv  # noqa: E402

AR1 = load_problem("arma/ar1-pos-12")
POISSON = problem_of(CountDemand.poisson([20] * 12), fixed_cost=0, penalty_cost=9)
EPISODES = 20
pytestmark = pytest.mark.filterwarnings("error::UserWarning:evaluation", "error::UserWarning:test_pitfalls")


def encoded(**keywords):
    return gym.make("CorrLotRL-v0", problem=AR1, **keywords)


def real():
    return gym.make("CorrLot-v0", problem=POISSON)


def scored(policy, problem=AR1):
    return evaluate(policy, problem, episodes=EPISODES, estimator="realised").mean


def looped(act, env, reset=lambda: None):
    total = 0.0
    for episode in range(EPISODES):
        obs, done = env.reset(seed=None if episode else 0)[0], False
        reset()
        while not done:
            obs, _, done, _, info = env.step(act(obs))
            total += info["ordering_cost"] + info["holding_cost"] + info["penalty_cost"]
    return pytest.approx(total / EPISODES, rel=1e-5)


def rule(obs):
    return np.float32([np.tanh(-20 * obs[2]), -0.4])


def test_a_normaliser_that_has_seen_nothing_is_refused():
    only_reset = gym.wrappers.NormalizeObservation(encoded())
    only_reset.reset(seed=0)
    fresh = vec_env.VecNormalize(CorrLotVecEnv(AR1, 1))
    for keywords in (
        {"env": gym.wrappers.NormalizeObservation(encoded())},
        {"env": only_reset},
        {"env": fresh},
        {"normalize": fresh.normalize_obs},
    ):
        with pytest.raises(ValueError, match="have seen nothing"):
            AgentPolicy(rule, AR1, **keywords)


class Halved(gym.ActionWrapper):
    def action(self, action):
        return action / 2


class HalvedInStep(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class HalvedInVec(vec_env.VecEnvWrapper):
    def step_async(self, actions):
        self.venv.step_async(actions / 2)

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


class TwoChoices(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(2)

    def action(self, action):
        return np.float32([2 * action - 1, -0.4])


def rescaled(env):
    return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    ("wrapped", "undo"),
    [
        (lambda: rescaled(encoded()), lambda a: (a + 1) / 2),
        (lambda: Halved(encoded()), lambda a: 2 * a),
        (lambda: HalvedInStep(encoded()), lambda a: 2 * a),
        (lambda: Halved(rescaled(encoded())), lambda a: a + 1),
        (lambda: TwoChoices(encoded()), lambda a: int(a[0] > 0)),
        (lambda: vec_env.DummyVecEnv([lambda: Halved(encoded())]), lambda a: 2 * a),
        (lambda: HalvedInVec(CorrLotVecEnv(AR1, 3)), lambda a: 2 * a),
        (
            lambda: gym.wrappers.vector.RescaleAction(gym.make_vec("CorrLotRL-v0", 3, problem=AR1), 0.0, 1.0),
            lambda a: (a + 1) / 2,
        ),
    ],
)
def test_action_wrappers_are_repeated(wrapped, undo):
    assert scored(AgentPolicy(lambda obs: undo(rule(obs)), AR1, env=wrapped())) == looped(rule, encoded())


def test_an_action_wrapper_with_chance_of_its_own_is_refused():
    with pytest.raises(ValueError, match="passed through StickyAction"):
        AgentPolicy(rule, AR1, env=gym.wrappers.StickyAction(encoded(), 0.3))


class Recurrent:
    def __init__(self, cast):
        torch.manual_seed(0)
        self.gru, self.cast, self.memory = torch.nn.GRU(1, 4), cast, None

    def reset(self):
        self.memory = None

    def __call__(self, obs):
        seen = torch.as_tensor(obs["last_demand"]).reshape(1, -1, 1) / 20
        _, self.memory = self.gru(seen.float() if self.cast else seen, self.memory)
        return torch.relu(26 + 20 * self.memory[0, :, 0] - torch.as_tensor(obs["inventory"]))


@pytest.mark.parametrize("cast", [True, False])
def test_a_recurrent_policy_starts_afresh_in_any_precision(cast):
    policy, plain = Recurrent(cast), Recurrent(True)
    right = looped(lambda obs: plain(obs).item(), real(), plain.reset)
    assert [simulate(policy, POISSON, episodes=EPISODES).mean().item() for _ in range(2)] == [right, right]
    assert scored(policy, POISSON) == right


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.dropout = torch.nn.Dropout(0.2)

    def forward(self, obs):
        return torch.relu(
            self.dropout(torch.as_tensor(obs["forecast"])[..., 0]) + 6 - torch.as_tensor(obs["inventory"])
        )


class NetWithAct(Net):
    def act(self, obs):
        return self(obs).item()


def test_a_module_is_scored_without_its_dropout_and_left_as_it_was():
    right = looped(lambda obs: max(26 - obs["inventory"], 0), real())
    for net in (Net(), NetWithAct()):
        assert scored(net, POISSON) == right and net.training and net.dropout.training
    with pytest.raises(ValueError, match="its Dropout ran in training mode"):
        scored(lambda obs: net(obs).item(), POISSON)
    assert scored(lambda obs: net.eval()(obs).item(), POISSON) == right


def test_a_smoothed_cost_that_is_far_from_the_true_one_says_so():
    def small_orders(obs):
        return torch.relu(110 - obs["inventory"])

    with pytest.warns(UserWarning, match="smoothing=300 leaves out"):
        simulate(small_orders, AR1, episodes=20, smoothing=300)
    assert simulate(small_orders, AR1, episodes=20, smoothing=3).mean().item() == pytest.approx(
        scored(small_orders), rel=0.01
    )


def test_each_copy_of_a_vector_has_its_own_seed_and_its_own_problem():
    seeds = [1, 7, 7, 7]
    singles = [gym.make("CorrLotRL-v1", problem="arma") for _ in seeds]
    vector = gym.make_vec("CorrLotRL-v1", 4, problem="arma")
    right = [env.reset(seed=seed)[1]["problem"] for env, seed in zip(singles, seeds)]
    assert vector.reset(seed=seeds)[1]["problem"].tolist() == right == [6, 3, 3, 3]
    assert vector.step(np.zeros((4, 3)))[4]["demand"].tolist() == [
        env.step(np.zeros(3))[4]["demand"] for env in singles
    ]
    with pytest.raises(ValueError, match="4 numbers, got 2"):
        vector.reset(seed=[1, 2])
    vec = CorrLotVecEnv("arma", 4, env_id="CorrLotRL-v1")
    vec.seed(1), vec.reset()
    assert [problem.horizon for problem in vec.get_attr("problem")] == [18, 12, 52, 20]
    assert vec.get_attr("encoding", 2)[0].problem.horizon == 52


def test_a_squashed_normal_and_a_bfloat16_module_are_scored():
    torch.manual_seed(0)
    net, half, kinds = torch.nn.Linear(16, 2), torch.nn.Linear(16, 2).bfloat16(), torch.distributions
    squashed = torch.nn.Sequential(net)
    squashed.forward = lambda obs: kinds.Independent(
        kinds.TransformedDistribution(kinds.Normal(net(obs), 0.1), kinds.TanhTransform()), 1
    )
    assert scored(AgentPolicy(squashed, AR1)) == looped(lambda obs: net(torch.tensor(obs)).tanh().tolist(), encoded())
    by_loop = looped(lambda obs: half(torch.tensor(obs).bfloat16()).tolist(), encoded())
    assert scored(AgentPolicy(half, AR1)) == pytest.approx(by_loop.expected, rel=0.01)  # it rounds by the batch's size
