"""Stable-Baselines3's PPO on the benchmark, with a million steps for each task and seed. It needs the extra `rl`.

corrlot benchmark --policy examples/sb3_ppo.py:ppo --out scoreboard
"""

from stable_baselines3 import PPO

from corrlot_env.sb3 import CorrLotVecEnv

COPIES, ROLLOUT = 256, 32
STEPS = 1_000_000 // (COPIES * ROLLOUT) * COPIES * ROLLOUT  # PPO would round up to a whole rollout


def ppo(task, seed, steps=STEPS):
    agent = PPO(
        "MlpPolicy",
        CorrLotVecEnv(task.id, num_envs=COPIES),
        n_steps=ROLLOUT,
        batch_size=1024,
        n_epochs=4,
        gamma=0.99 if task.problem.long_run else 1.0,  # over a horizon, the objective is the total cost
        gae_lambda=0.9,
        learning_rate=lambda remaining: 1e-3 * remaining,
        policy_kwargs={"log_std_init": -1.0},
        seed=seed,
        device="cpu",
    )
    return agent.learn(steps)
