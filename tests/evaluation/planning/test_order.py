import csv
import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT, corrlot, corrlot_json

from corrlot_env import CountDemand, Problem, fit
from evaluation import backtest, evaluate, order
from evaluation.planning.extra_policies import MovingAverage
from evaluation.planning.fill_rate import with_fill_rate
from policies import SDP

COSTS = {"fixed_cost": 20, "holding_cost": 1, "penalty_cost": 10}
NOW = COSTS | {"today": "2024-07-01"}
NAMES = ["Écrou", "=1+1", "007", "Fast"]
SALES = pd.DataFrame(
    {"Month": pd.period_range("2022-01", periods=30, freq="M").astype(str)}
    | dict(zip(NAMES, np.random.default_rng(0).poisson([[1], [2], [3], [80]], (4, 30))))
)
ITEMS = [
    ["item", "on_hand", "on_order", "lead_time", "holding_cost", "fill_rate", "min_order", "pack_size"],
    ["Écrou", 40, "", 1, "", "", "", ""],
    ["=1+1", 3, "", 0, 0.5, 0.99, "", ""],
    ["7", 1, 2, 2, "", "", 11, 4],
    ["Fast", 10, "", 1, "", "", "", 25],
]


def items():
    return pd.DataFrame(ITEMS[1:], columns=ITEMS[0])


def test_the_order_is_the_cheapest_that_the_pack_and_the_minimum_allow():
    problem = fit(SALES, item="007", horizon=12, **COSTS).problem

    def cost(quantity):
        """The first period by hand, and then the optimum of the rest."""
        rest = replace(problem, demand=CountDemand([probabilities] * 11))
        stocks = quantity - np.arange(len(probabilities))
        later = [
            SDP(replace(rest, initial_inventory=stock)).expected_cost if p > 1e-7 else 0
            for stock, p in zip(stocks, probabilities)
        ]
        return 20 * (quantity > 0) + probabilities @ (np.maximum(stocks, -10 * stocks) + later)

    probabilities = problem.process.link(0).probabilities[0]
    for rules, allowed in (
        ({"pack_size": 7}, [0, 7, 14, 21]),
        ({"min_order": 23, "pack_size": 5}, [0, 25, 30]),
        ({"min_order": 90}, [0, 90]),
    ):
        assert order(SALES, item="007", horizon=12, **COSTS, **rules)["007"].order == min(allowed, key=cost)


@pytest.mark.parametrize("options", [{}, {"lost_sales": True, "unit_cost": 3}])
def test_a_fill_rate_becomes_about_the_least_penalty_that_reaches_it(options):
    problem = with_fill_rate(Problem(CountDemand.negative_binomial([6] * 12, 15), **COSTS, **options), 0.95)
    lower = replace(problem, penalty_cost=0.8 * problem.penalty_cost)
    reached, short = (evaluate(SDP(p), p, episodes=20_000).fill_rate for p in (problem, lower))
    assert reached == pytest.approx(0.953, abs=0.006) and short < 0.95


def test_the_list_is_by_urgency_with_real_dates_and_names_stay_text(tmp_path):
    result = order(SALES, items(), **NOW)
    assert list(result) == ["007", "Fast", "=1+1", "Écrou"] and not result.failures
    assert result["Écrou"].order == 0 and result["Fast"].order % 25 == result["007"].order % 4 == 0
    assert result["007"].order >= 11 and result["=1+1"].fill_rate > 0.985
    assert (result["007"].order_date, result["007"].arrives) == (datetime.date(2024, 7, 1), datetime.date(2024, 9, 1))
    for name in ("list.csv", "list.xlsx"):
        result.save(tmp_path / name)
        with pytest.raises(FileExistsError):
            result.save(tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "list.csv").read_text("utf-8-sig").splitlines()))
    assert rows[2]["item"] == "'=1+1" and rows[0]["arrives"] == "2024-09-01"
    sheet = openpyxl.load_workbook(tmp_path / "list.xlsx").active
    assert (sheet["A4"].value, sheet["A4"].data_type, sheet["D2"].value) == ("=1+1", "s", datetime.datetime(2024, 9, 1))


@pytest.mark.parametrize(("delimiter", "code", "case"), [(";", "cp1252", str.title), ("\t", "utf-16", str.upper)])
def test_the_item_file_gives_the_same_list_however_it_was_saved(tmp_path, delimiter, code, case):
    body = [[str(cell).replace("0.99", "99%").replace(".", ",") for cell in row] for row in ITEMS[1:]]
    rows = [["Stock on 1 July"], [], [case(name.replace("_", " ")) for name in ITEMS[0]], *body[:2], [], *body[2:]]
    (tmp_path / "items.csv").write_bytes("\r\n".join(map(delimiter.join, rows)).encode(code))
    assert (
        order(SALES, tmp_path / "items.csv", encoding=code, **NOW).to_dict() == order(SALES, items(), **NOW).to_dict()
    )


def test_a_stock_that_may_be_thousands_is_asked_about(tmp_path):
    (tmp_path / "items.csv").write_text("item;on_hand;fill_rate\nFast;1.200;0.9\n007;3;0.9\n")
    with pytest.raises(ValueError, match="--decimal"):
        order(SALES, tmp_path / "items.csv", **COSTS)


def test_a_bad_item_and_an_item_in_one_file_only_are_listed_and_the_others_go_on():
    listed = items()
    listed.loc[0, "item"], listed.loc[1, "on_hand"], listed.loc[2, "lead_time"] = "Ghost", -5, -1
    listed["on_order"] = ["", "", "", "lots"]
    result = order(SALES, listed, **NOW)
    assert list(result) == ["=1+1"] and result["=1+1"].order > 5
    causes = {
        "Ghost": "no sales history",
        "Écrou": "not in the item file",
        "007": "lead_time",
        "Fast": "'lots' in on_order",
    }
    assert result.failures.keys() == causes.keys() and all(
        text in result.failures[name] for name, text in causes.items()
    )


def test_an_item_file_with_stores_keeps_the_stores_apart():
    long = SALES.melt("Month", var_name="Item", value_name="Qty").query("Item == '007'")
    sales = pd.concat([long.assign(Store="North"), long.assign(Store="South", Qty=2 * long.Qty)])
    result = order(
        sales, pd.DataFrame({"Item": "007", "Store": ["North", "South"], "On hand": [50, 0]}), lead_time=0, **NOW
    )
    assert result["007 / North"].order == 0 < result["007 / South"].order


@pytest.mark.parametrize(
    ("listed", "keywords", "message"),
    [
        (None, {"fixed_cost": 1, "holding_cost": 1}, "penalty_cost or fill_rate"),
        (None, COSTS | {"fill_rate": 0.9}, "not both"),
        (None, {"fixed_cost": 1, "holding_cost": 1, "fill_rate": 95}, "such as 0.95"),
        (items().rename(columns={"lead_time": "lead_tiem"}), COSTS, "meant as lead_time"),
        (items().rename(columns={"on_hand": "on_hnad"}), COSTS, "meant as on_hand"),
        (items().drop(columns="item"), COSTS, "no column is called item"),
    ],
)
def test_what_would_spoil_every_item_is_refused_at_once(listed, keywords, message):
    with pytest.raises(ValueError, match=message):
        order(SALES, listed, **keywords)


def test_the_moving_average_rule_by_hand():
    problem = Problem(CountDemand.poisson([5] * 12), fixed_cost=10, holding_cost=1, penalty_cost=1, lead_time=1)
    rule, obs = MovingAverage(problem), {"period": 0, "pipeline": np.array([1.0]), "history": [99.0] + [4, 6] * 6}
    assert rule.act(obs | {"inventory": 2}) == pytest.approx(2 * 5 + (2 * 10 * 5) ** 0.5 - 3)
    assert rule.act(obs | {"inventory": 9}) == 0


def test_a_backtest_sums_over_items_and_follows_a_slow_items_level():
    sales = SALES.assign(Woken=[0] * 22 + [6] * 8).drop(columns="Fast")
    result = backtest(sales, horizon=8, origins=[22], policies=["adp"], lead_time=1, **COSTS)
    for name, total in result.summary().items():
        assert total["cost"] == pytest.approx(sum(one.summary()[name]["cost"] for one in result.values()))
    assert list(result.summary()) == ["adp", "moving-average", "hindsight"]
    assert result["Woken"].summary()["adp"]["fill_rate"] > 0.3  # a model of no demand would only ever catch up


@pytest.mark.slow
def test_the_command_gives_the_same_on_two_processes_and_on_dask(tmp_path):
    from distributed import LocalCluster

    SALES.to_csv(tmp_path / "sales.csv", index=False)
    items().to_csv(tmp_path / "items.csv", index=False)
    command = (
        "order",
        "sales.csv",
        "--items",
        "items.csv",
        "--today",
        "2024-07-01",
        "--fixed-cost",
        20,
        "--holding-cost",
        1,
        "--penalty-cost",
        10,
    )
    listed = corrlot_json(*command, "--jobs", 2, "--out", "list.xlsx", cwd=tmp_path)["items"]
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp://"
    ) as cluster:
        remote = order(SALES, items(), scheduler=cluster.scheduler_address, **NOW)
    assert {name: line["order"] for name, line in listed.items()} == {name: line.order for name, line in remote.items()}
    assert listed["Fast"].keys() >= {"reorder_point", "order_up_to", "fill_rate", "forecast", "model", "warnings"}
    assert "files to read" in corrlot(*command, "--out", "items.csv", "--overwrite", cwd=tmp_path, status=2).stderr


def test_a_little_stock_does_not_make_a_rare_item_miss_its_fill_rate():
    keywords = {"fixed_cost": 50, "holding_cost": 0.5, "fill_rate": 0.95, "lead_time": 1, "initial_inventory": 1}
    keywords["today"] = "2025-01-01"
    assert order(ROOT / "examples/data/export.csv", item="Pump", **keywords)["Pump"].fill_rate > 0.945


def test_a_case_now_and_then_is_not_taken_for_a_heavy_tail():
    rng = np.random.default_rng(0)
    sales = pd.Series((rng.random(730) < 1 / 25) * rng.integers(27, 34, 730), pd.date_range("2023-01-01", periods=730))
    fitted = fit(sales, horizon=8, fixed_cost=20, holding_cost=0.05, penalty_cost=5)
    paths = fitted.problem.demand.sample(100_000, seed=0)
    assert "about 30 at a time" in fitted.description and 0.9 <= fitted.details["coverage"]["totals"] <= 1
    assert paths.mean() == pytest.approx(fitted.details["level"], rel=0.02)
    assert paths.var() / paths.mean() == pytest.approx(30, rel=0.1)  # a negative binomial's fit gives about 100
    assert np.mean(paths.sum(axis=1) > 100) < 0.005  # four cases in eight days
    costs = {"fixed_cost": 20, "holding_cost": 0.05, "fill_rate": 0.98, "lead_time": 7}
    (advice,) = order(sales, jobs=1, **costs).values()
    assert 30 <= advice.reorder_point <= 75


def test_sales_of_very_different_sizes_stay_negative_binomial():
    sales = pd.Series(np.random.default_rng(0).negative_binomial(0.1, 0.04, 200))
    assert "negative binomial" in fit(sales, horizon=8, fixed_cost=20, holding_cost=1, penalty_cost=5).description


@pytest.mark.parametrize("unit", [100, 0.1])
def test_large_and_fine_lumps_get_the_order_of_single_units(unit):
    rng = np.random.default_rng(0)
    sales = pd.Series((rng.random(300) < 0.1) * rng.integers(21, 31, 300))

    def advice(unit):
        costs = {"fixed_cost": 20, "holding_cost": 0.05 / unit, "penalty_cost": 2 / unit, "lead_time": 3}
        items = pd.DataFrame({"item": ["A"], "on_hand": 4 * unit, "on_order": 6 * unit, "pack_size": 6 * unit})
        return order(pd.DataFrame({"period": sales.index, "item": "A", "qty": sales * unit}), items, jobs=1, **costs)[
            "A"
        ]

    single, scaled = advice(1), advice(unit)
    assert "in bundles" in scaled.model and not scaled.warnings and single.order > 0
    for name in ("order", "reorder_point", "order_up_to", "forecast"):
        assert getattr(scaled, name) == pytest.approx(np.multiply(getattr(single, name), unit))
    assert (scaled.fill_rate, scaled.penalty_cost) == pytest.approx((single.fill_rate, 2 / unit))


@pytest.mark.parametrize("sold", [[7], [40, 55, 38, 61] * 20])
def test_an_item_that_has_long_been_dead_gets_no_order(sold):
    (advice,) = order(pd.Series(sold + [0] * 200), fixed_cost=20, holding_cost=0.05, fill_rate=0.95, jobs=1).values()
    assert advice.order == 0 and not any(advice.forecast)


@pytest.mark.parametrize(
    ("ending", "warning"),
    [
        ([2000], "the demand of 2024-05, 2,000, is over 4 times"),
        ([0, 0, 0], "for 3 periods, which is unusual"),
        ([], ""),
    ],
)
def test_a_history_that_ends_strangely_is_not_followed_in_silence(ending, warning):
    values = np.append(np.random.default_rng(0).poisson(100, 40), ending)
    sales = pd.Series(values, pd.period_range("2021-01", periods=len(values), freq="M"))
    (advice,) = order(sales, jobs=1, **COSTS).values()
    assert any(warning in found for found in advice.warnings) == bool(warning)
