"""PPO in one file, in the manner of CleanRL. It needs torch, and no library for reinforcement learning.

python examples/single_file_ppo.py CorrLot/MMFE-v0                            # trains on one task, and scores that
corrlot benchmark --policy examples/single_file_ppo.py:train --out scoreboard  # all twelve, on three seeds
"""

import argparse

import gymnasium as gym
import torch
from torch import nn

from corrlot_env import TASKS
from evaluation import compare
from policies import AgentPolicy

COPIES, ROLLOUT = 256, 32
EPOCHS, MINIBATCH = 4, 1024
LEARNING_RATE, TRACE_DECAY, CLIP = 1e-3, 0.9, 0.2


def network(inputs, outputs, last_gain):
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    for layer, gain in zip(layers[::2], (2**0.5, 2**0.5, last_gain)):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(*layers)


def train(task, seed, steps=1_000_000):
    """Returns the actor: a network from a batch of observations to their mean actions."""
    torch.manual_seed(seed)
    envs = gym.make_vec(task.id, num_envs=COPIES, autoreset_mode="SameStep")
    (inputs,), (outputs,) = envs.single_observation_space.shape, envs.single_action_space.shape
    actor, critic = network(inputs, outputs, 0.01), network(inputs, 1, 1.0)
    log_sd = nn.Parameter(torch.full((outputs,), -1.0))
    parameters = [*actor.parameters(), *critic.parameters(), log_sd]
    optimiser = torch.optim.Adam(parameters, eps=1e-5)
    discount = 0.99 if task.problem.long_run else 1.0

    def distribution(observations):
        return torch.distributions.Normal(actor(observations), log_sd.exp())

    def value(observations):
        return critic(torch.as_tensor(observations))[..., 0]

    obs, _ = envs.reset(seed=seed)
    updates = steps // (COPIES * ROLLOUT)
    for update in range(updates):
        # Play ROLLOUT steps in each copy of the environment.
        rollout = []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                seen = torch.as_tensor(obs)
                action = distribution(seen).sample()
                obs, reward, terminated, truncated, info = envs.step(action.numpy())
                following = value(obs) * torch.as_tensor(~terminated)
                for copy in truncated.nonzero()[0]:  # the long run would have gone on
                    following[copy] = value(info["final_obs"][copy])
                error = torch.as_tensor(reward).float() + discount * following - value(seen)
                rollout.append((seen, action, error, torch.as_tensor(terminated | truncated)))
            observations, actions, errors, ended = map(torch.stack, zip(*rollout))

            # Generalised advantage estimation.
            advantages = errors.clone()
            for t in reversed(range(ROLLOUT - 1)):
                advantages[t] += discount * TRACE_DECAY * ~ended[t] * advantages[t + 1]
            observations, actions, advantages = (part.flatten(0, 1) for part in (observations, actions, advantages))
            returns = advantages + value(observations)
            old_log_density = distribution(observations).log_prob(actions).sum(dim=1)

        # Improve the actor by the clipped objective, and the critic by least squares.
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(observations)).split(MINIBATCH):
                log_density = distribution(observations[rows]).log_prob(actions[rows]).sum(dim=1)
                ratio = (log_density - old_log_density[rows]).exp()
                advantage = (advantages[rows] - advantages[rows].mean()) / (advantages[rows].std() + 1e-8)
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage).mean()
                value_loss = (value(observations[rows]) - returns[rows]).square().mean()
                optimiser.zero_grad()
                (0.5 * value_loss - gain).backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimiser.step()
    return actor


if __name__ == "__main__":
    tasks = {task.id: task for task in TASKS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=1_000_000)
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # faster for so small a network

    task = tasks[arguments.task]
    agent = AgentPolicy(train(task, arguments.seed, arguments.steps), task.problem, env_id=task.id)
    print(compare({"ppo": agent, "rhc": "rhc"}, task.problem, seed=2**40, rel_error=0.002))
