"""An old level, or an off season, must not set today's spread."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corrlot_env import fit
from corrlot_env.data.fitting.relevant import find_step
from evaluation import order

FLAWED = Path(__file__).parents[2] / "data" / "flawed"
COSTS = {"fixed_cost": 20, "holding_cost": 0.2}
NOISE = 0.15


def means_and_sds(dates, sales, horizon):
    process = fit(
        pd.DataFrame({"date": dates, "sales": sales}), horizon=horizon, penalty_cost=2, **COSTS
    ).problem.process
    return process.mean, np.sqrt(np.diag(process.conditional_covariance(0)))


def test_after_a_fall_the_order_is_that_of_the_months_since():
    table = pd.read_csv(FLAWED / "after_a_fall.csv")
    whole, since = (order(rows, lead_time=1, fill_rate=0.95, **COSTS)["Valve"] for rows in (table, table[10:]))
    assert whole.order == since.order
    assert "29 periods ago sales fell" in whole.model


@pytest.mark.parametrize(
    ("unit", "periods", "since", "factor", "swing"),
    [
        ("MS", 48, 12, 0.1, 0.5),
        ("MS", 48, 18, 0.3, 0.5),
        ("MS", 60, 40, 0.4, 0),
        ("7D", 130, 30, 0.2, 0),
        ("7D", 130, 30, 5, 0),
        ("7D", 130, 20, 0.1, 0.4),
        ("D", 100, 40, 0.004, 0),
    ],
)
def test_the_spread_is_that_of_the_new_level(unit, periods, since, factor, swing):
    rng = np.random.default_rng(periods + since)
    times = np.arange(periods + 1)
    season = 1 + swing * np.sin(2 * np.pi * times / (12 if unit == "MS" else 365.25 / 7))
    truth = 1000 * np.where(times < periods - since, 1, factor) * season
    sales = rng.poisson(truth * rng.lognormal(0, NOISE, periods + 1))[:periods]
    means, sds = means_and_sds(pd.date_range("2019-01-01", periods=periods, freq=unit), sales, 1)
    assert means[0] == pytest.approx(truth[-1], rel=0.2)
    assert sds[0] == pytest.approx(np.sqrt(truth[-1] + (NOISE * truth[-1]) ** 2), rel=0.5)


@pytest.mark.parametrize(
    "means",
    [np.full(48, 100), 20 * 1.08 ** np.arange(48), np.resize([30] * 6 + [300] * 6, 48), np.full(48, 0.4)],
    ids=["steady", "growing", "two seasons", "slow"],
)
def test_no_step_is_found_where_there_is_none(means):
    rng = np.random.default_rng(3)
    histories = rng.poisson(means * rng.lognormal(0, NOISE, (200, 48))).astype(float)
    assert [step for history in histories if (step := find_step(history, (12,)))] == []


@pytest.mark.parametrize("unit", [1, 20, 0.013])
@pytest.mark.parametrize("months", [(11, 12), (6, 7, 8)])
def test_in_season_the_spread_is_the_seasons(months, unit):
    rng = np.random.default_rng(4)
    weeks = pd.date_range("2021-01-04", periods=4 * 52 + 8, freq="7D")
    errors, spreads = [], []
    for _ in range(12):
        sales = np.where(weeks.month.isin(months), rng.normal(200, 25, len(weeks)).round() * unit, 0)
        means, sds = means_and_sds(weeks, sales, 52)
        middle = np.flatnonzero(means > 100 * unit)[1:-1]
        errors += list(means[middle] / unit - 200)
        spreads += list(sds[middle] / unit)
    assert abs(np.mean(errors)) < 8
    assert np.mean(spreads) == pytest.approx(np.sqrt(25**2 + np.mean(np.square(errors))), rel=0.15)


def test_the_first_order_of_a_season_covers_its_first_three_weeks():
    line = order(FLAWED / "season_only.csv", lead_time=4, fill_rate=0.95, **COSTS)["Stollen"]
    assert 3 * 200 <= line.order <= 3.5 * 200  # in one year of four it began a week earlier
