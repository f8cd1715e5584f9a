"""Exports with the flaws that real ones have. Each right order is that of the same file without its flaw."""

import datetime

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from corrlot_env.data.reading.layout import Layout
from corrlot_env.data.reading.reader import read_series
from corrlot_env.data.reading.sheet import read_sheet
from evaluation import backtest, order

EXPORTS = ROOT / "tests/data/exports"
COSTS = {"fixed_cost": 20, "holding_cost": 0.2, "fill_rate": 0.95, "jobs": 1}
PENALTY = {"fixed_cost": 0, "holding_cost": 1, "penalty_cost": 9}
WEEKS = pd.date_range("2024-01-01", periods=60, freq="7D")
TODAY = datetime.date(2025, 2, 24)
NOW = PENALTY | {"today": TODAY}
STEADY = pd.DataFrame({"week": WEEKS, "item": "Nut", "sales": 100 + np.tile([-2, 0, 2, 1, -1], 12)})


def listed(name, items=None, **keywords):
    """A stock is that of the day after the sales end."""
    if items or "initial_inventory" in keywords:
        keywords["today"] = next(iter(read_series(EXPORTS / name, Layout()).values())).ends
    return order(EXPORTS / name, items and EXPORTS / items, **COSTS | keywords)


@pytest.mark.parametrize(
    ("name", "keywords", "right", "warning"),
    [
        ("low_week.csv", {"lead_time": 1, "initial_inventory": 100}, [213], "2025-09-15"),
        ("unfinished_month.csv", {"total_by": "month", "initial_inventory": 400}, [496], None),
        ("stock_names.csv", {"items": "stock_names_items.csv"}, [0, 0], None),
        ("lead_days.csv", {"items": "lead_days_items.csv"}, [107, 109], None),
        ("lead_days.csv", {"items": "lead_days_text_items.csv"}, [107, 109], None),
        ("cancel_next_day.csv", {"lead_time": 3}, [32], None),
        ("status_cancelled.csv", {}, [46], None),
        ("closed_holidays.csv", {"lead_time": 1, "item": "Roll"}, [1180], "2024-12-25"),
        ("blank_sku.csv", {"item": "B-200", "drop": "sku="}, [41], None),
        ("stockout.csv", {"items": "stockout_items.csv", "item": "Filter"}, [125], "out of stock"),
        ("issues_negative.csv", {}, [64, 100], None),
        ("issues_and_receipts.csv", {}, [64, 100], None),
        ("odoo_lines.csv", {"missing": "zero"}, [25, 26, 27], None),
        ("transactions.csv", {}, [17, 24], None),
        ("wrong_year.csv", {"missing": "zero", "role": "date=date", "drop": "date=2052-07-21"}, [60, 78], "07-21"),
        ("stacked_unknown.csv", {}, [42, 95, 129], None),
        ("promo.csv", {}, [99], None),
    ],
)
def test_a_flawed_export_orders_as_its_clean_twin(name, keywords, right, warning):
    orders = listed(name, **keywords)
    assert sorted(advice.order for advice in orders.values()) == pytest.approx(right, rel=0.1)
    assert warning in " ".join(orders.warnings) if warning else not orders.warnings


def test_a_surge_is_named_and_followed_with_care():
    orders = listed("surge20.csv", lead_time=1)
    assert 100 <= orders["item"].order <= 650 and "surged" in " ".join(orders.warnings)


def test_items_keep_their_own_names():
    orders = listed("unicode_names.csv")
    assert set(orders) == {"Tile 10²", "Tile 102", 'Pipe 1½"', "Grout™"}
    assert [orders["Tile 10²"].order, orders["Tile 102"].order] == pytest.approx([83, 46], rel=0.05)


def test_stacked_series_are_refused():
    with pytest.raises(ValueError, match="dates start again in line 42"):
        listed("stacked.csv")


def test_a_styled_blank_cell_adds_no_columns():
    assert read_sheet(EXPORTS / "styled_blank.xlsx", Layout()).cells.shape[1] == 3


def test_today_is_never_before_the_last_sale():
    orders = listed("unfinished_month.csv", total_by="month")
    assert orders["item"].order_date == datetime.date(2025, 6, 28)
    failures = listed("unfinished_month.csv", total_by="month", today="2025-06-01").failures
    assert "before the last sales" in failures["item"]


def due(*deliveries):
    rows = [("Nut", quantity, TODAY + datetime.timedelta(weeks=weeks)) for quantity, weeks in deliveries]
    return pd.DataFrame(rows, columns=["item", "quantity", "due"])


@pytest.mark.parametrize(("weeks", "right"), [(0, 100), (1, 100), (2, 0)])
def test_under_lost_sales_only_a_delivery_that_is_not_yet_sold_replaces_the_order(weeks, right):
    advice = order(STEADY, open_orders=due((100, weeks)), lead_time=2, lost_sales=True, **NOW)["Nut"]
    assert advice.order == pytest.approx(right, abs=8) and advice.on_order == 100


def test_a_delivery_due_after_the_new_order_does_not_replace_it():
    advice = order(STEADY, open_orders=due((500, 6)), lead_time=1, initial_inventory=100, **NOW)["Nut"]
    assert advice.order == pytest.approx(100, abs=8)


def test_a_delivery_that_is_a_little_late_counts_and_one_long_overdue_fails_its_item():
    late, due_today = (order(STEADY, open_orders=due((50, weeks)), lead_time=2, **NOW)["Nut"] for weeks in (-1, 0))
    assert late.order == due_today.order and "was due on 2025-02-17" in late.warnings[0]
    assert "was due on 2025-02-03" in order(STEADY, open_orders=due((50, -3)), lead_time=2, **NOW).failures["Nut"]


def test_a_line_with_no_item_stops_all_and_a_stray_date_stops_its_item():
    with pytest.raises(ValueError, match=r"'sku' is blank.*--drop sku="):
        listed("blank_sku.csv")
    orders = listed("wrong_year.csv", missing="zero")
    assert len(orders) == 1 and "--drop date=2052-07-21" in "".join(orders.failures.values())


@pytest.mark.parametrize("lead_time", ["14 days", "2 weeks", "2"])
def test_a_lead_time_may_have_a_unit(lead_time):
    advice = order(STEADY, lead_time=lead_time, **PENALTY)["Nut"]
    assert advice.order == pytest.approx(300, abs=10) and advice.arrives == TODAY + datetime.timedelta(14)


def test_a_stale_export_is_planned_from_today():
    orders = order(STEADY, today="2025-04-07", **PENALTY)
    assert orders["Nut"].order_date == datetime.date(2025, 4, 7) and "up to date" in " ".join(orders.warnings)
    assert orders["Nut"].order == pytest.approx(100, abs=8)


@pytest.mark.parametrize(("header", "usual", "odd"), [("in stock", 1, 0), ("closed", "no", "yes"), ("Aktion", "", "x")])
def test_flagged_periods_say_nothing_of_demand(header, usual, odd):
    flagged = np.arange(60) >= 52
    sales = STEADY.assign(sales=np.where(flagged, 20, STEADY.sales), **{header: np.where(flagged, odd, usual)})
    assert order(sales, **PENALTY)["Nut"].forecast[0] == pytest.approx(100, abs=3)


def test_the_list_can_be_checked_and_sent_on(tmp_path):
    items = pd.DataFrame({"item": ["Nut"], "description": ["=M8 nut"], "supplier": ["Acme"], "min_order": [250]})
    orders = order(STEADY, items, initial_inventory=0, lead_time=0, **NOW)
    assert orders["Nut"].recent_sales == pytest.approx(100, abs=1)
    assert orders["Nut"].covers == pytest.approx(2.5, abs=0.1)
    orders.save(tmp_path / "orders.csv")
    saved = pd.read_csv(tmp_path / "orders.csv").iloc[0]
    assert saved.supplier == "Acme" and saved.description == "'=M8 nut"


def test_an_order_far_above_a_years_sales_is_questioned():
    sales = pd.Series(np.tile([0, 0, 1], 12), pd.period_range("2022-01", periods=36, freq="M"))
    orders = order(sales, pack_size=40, fixed_cost=1, holding_cost=0.01, penalty_cost=100, lead_time=3)
    assert orders["item"].order == 40 and "far more than the 4" in " ".join(orders.warnings)


def test_sparse_items_share_their_season():
    """Each sells 0.3 a week, and four times that in the eight weeks that come next."""
    weeks = pd.date_range("2022-01-03", periods=104, freq="7D")
    means = np.where(np.arange(104) % 52 < 8, 1.2, 0.3)
    table = pd.DataFrame(np.random.default_rng(0).poisson(means, (60, 104)), columns=weeks)
    sales = table.rename(index="part-{}".format).rename_axis(index="item", columns="week").stack().rename("sales")
    forecasts = [order(sales.reset_index(), item=f"part-{k}", **PENALTY)[f"part-{k}"].forecast for k in range(4)]
    ahead = np.mean([forecast[:12] for forecast in forecasts], axis=0)
    assert ahead[2:6].mean() > 2 * ahead[10:].mean()


def test_a_backtests_fill_rate_starts_at_the_first_delivery():
    result = backtest(STEADY, horizon=6, origins=1, lead_time=3, policies=["rhc"], **PENALTY | {"penalty_cost": 99})
    assert result.summary()["rhc"]["fill_rate"] > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("lead", [1, 2, 5])
def test_very_steady_sales_that_are_lost_are_ordered_as_they_will_be_sold(lead):
    advice = order(STEADY, lead_time=lead, lost_sales=True, **PENALTY)["Nut"]
    assert advice.order == pytest.approx(STEADY.sales[lead % 5], abs=1.5)
