"""Plays one episode with the receding-horizon policy."""

import gymnasium as gym

from corrlot_env import MVNDemand, Problem
from policies import RecedingHorizon

demand = MVNDemand.from_correlation(mean=[5, 15, 26, 44, 24, 15, 22, 10], cv=0.2, rho=0.5)
problem = Problem(demand, fixed_cost=150, holding_cost=1, penalty_cost=20)
env, policy = gym.make("CorrLot-v0", problem=problem), RecedingHorizon(problem)

obs, info = env.reset(seed=0)
total, terminated = 0.0, False
while not terminated:
    period = obs["period"]
    obs, reward, terminated, truncated, info = env.step(policy.act(obs))
    total -= reward
    print(f"period {period}: ordered {info['order']:6.1f}, demand {info['demand']:5.1f}, left {obs['inventory']:6.1f}")
print(f"total cost {total:.2f}")
