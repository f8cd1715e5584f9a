"""Writes the simulated sample files: python examples/make_sample_data.py FOLDER"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

from corrlot_env import ARMADemand, MMFEDemand, Problem


def month(index):
    return f"{2018 + index // 12}-{index % 12 + 1:02}"


def sales():
    """Seven years of monthly sales with a trend, a season and AR(1) errors."""
    months = np.arange(84)
    mean = 900 + 4 * months + 220 * np.sin(2 * np.pi * (months - 2) / 12)
    path = ARMADemand(mean, ar=[0.7], sigma=70).sample(1, seed=2)[0]
    return ["Month,Units sold", *(f"{month(t)},{value:.0f}" for t, value in enumerate(path))]


def forecasts():
    """Five years of forecasts up to three months ahead. A month's row for itself is its demand."""
    sd, lags = np.array([40, 30, 25, 20]), np.arange(4)
    demand = MMFEDemand([500] * 64, np.outer(sd, sd) * 0.6 ** np.abs(lags[:, None] - lags))
    env = gym.make("CorrLot-v0", problem=Problem(demand, fixed_cost=0, holding_cost=0, penalty_cost=0))
    env.reset(seed=1)
    lines = ["Made in,Made for,Quantity"]
    for t in range(60):
        obs = env.step(0)[0]
        for ahead, value in enumerate([obs["last_demand"], *obs["forecast"][:3]]):
            lines.append(f"{month(t)},{month(t + ahead)},{value:.0f}")
    return lines


def export():
    """Three years of a fast, a slow and a rare item, with a column for each month."""
    sold = np.random.default_rng(3).poisson([[140], [3], [0.4]], (3, 36))
    rows = [
        ["Item", *(month(48 + t) for t in range(36))],
        *([name, *row] for name, row in zip(("Bolt", "Gasket", "Pump"), sold)),
    ]
    return [",".join(map(str, row)) for row in rows]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in (("sales.csv", sales()), ("forecasts.csv", forecasts()), ("export.csv", export())):
        with (folder / name).open("x", newline="") as file:
            file.write("\n".join(lines) + "\n")
