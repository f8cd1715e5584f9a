"""Exports with one flaw each. The right result is that of the same data without the flaw."""

import datetime
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corrlot_env import fit, fit_items
from evaluation import order

FLAWED = Path(__file__).parents[2] / "data" / "flawed"
SALES, ITEMS = FLAWED / "sales.csv", FLAWED / "items.csv"
COSTS = {"fixed_cost": 20, "holding_cost": 0.2, "fill_rate": 0.95, "jobs": 1}
FIT = {"horizon": 4, "fixed_cost": 20, "holding_cost": 0.2, "penalty_cost": 2}


def ordered(*files, **keywords):
    result = order(*files, **COSTS | {"today": "2025-06-30" if files[1:] else None} | keywords)
    assert result.failures == {}
    return result


@pytest.fixture(scope="module")
def flawless():
    return ordered(SALES, ITEMS)["Valve"].order


@pytest.mark.parametrize(
    ("sales", "items", "keywords", "more"),
    [
        ("sales.csv", "items.csv", {"open_orders": FLAWED / "open_part_received.csv"}, -20),
        ("sales.csv", "items.csv", {"open_orders": FLAWED / "open_closed.csv"}, -20),
        ("sales.csv", "items_committed.csv", {}, 0),
        ("sales.csv", "items_backorders.csv", {}, 150),
        ("sales.csv", "items_by_location.csv", {}, 0),
        ("one_workbook.xlsx", "one_workbook.xlsx", {"sheet": "Sales"}, 0),
        ("credit_notes.csv", "items.csv", {}, 0),
        ("mixed_units.csv", "items.csv", {}, 0),
        ("cancelled_other_language.csv", "items.csv", {"drop": "status=Batal"}, 0),
    ],
)
def test_a_common_flaw_is_understood_with_no_warning(flawless, sales, items, keywords, more):
    result = ordered(FLAWED / sales, FLAWED / items, **keywords)
    assert (result["Valve"].order, result.warnings) == (flawless + more, ())


def test_rows_of_forecasts_and_stock_are_no_sales():
    table = pd.read_csv(FLAWED / "measure_rows.csv")
    actuals = table[table["Key figure"].str.contains("Actual")].drop(columns="Key figure")
    assert ordered(FLAWED / "measure_rows.csv")["Valve"] == ordered(actuals)["Valve"]


@pytest.mark.slow
def test_products_under_an_unknown_header_stay_apart():
    result = ordered(FLAWED / "item_column_unknown.csv", total_by="week")
    assert sorted(line.order for line in result.values()) == [33, 72, 88]


@pytest.mark.slow
def test_a_weekend_is_no_trading_day():
    path, keywords = FLAWED / "weekdays_only.csv", {"missing": "skip", "fixed_cost": 1, "horizon": 6}
    monday = ordered(path, today="2025-06-30", **keywords)["Valve"]
    mondays = pd.read_csv(path, parse_dates=["date"]).query("date.dt.day_of_week == 0").quantity
    assert monday.forecast[0] == pytest.approx(mondays.mean(), rel=0.05)
    assert monday.order == ordered(path, today="2025-06-28", **keywords)["Valve"].order


@pytest.mark.slow
@pytest.mark.parametrize("lead_time", ["5 working days", "1 week", "7 days"])
def test_a_lead_time_counts_trading_days(lead_time):
    keywords = {"missing": "skip", "fixed_cost": 1, "horizon": 8, "today": "2025-06-30"}
    line = ordered(FLAWED / "weekdays_only.csv", lead_time=lead_time, **keywords)["Valve"]
    assert line == ordered(FLAWED / "weekdays_only.csv", lead_time=5, **keywords)["Valve"]
    assert line.arrives == datetime.date(2025, 7, 7)


def test_a_spreadsheets_week_53_joins_the_next_years_first():
    history = fit(FLAWED / "week_53.csv", week_start="sunday", **FIT).history
    assert history.sum() == pd.read_csv(FLAWED / "week_53.csv").quantity.sum()
    assert history[52] == 69 + 15
    with pytest.raises(ValueError, match="--week-start"):
        fit(FLAWED / "week_53.csv", **FIT)


@pytest.mark.parametrize(("name", "total"), [("merged3", 1620), ("e1904", 810), ("cjk", 810), ("strict", 810)])
def test_a_workbook_is_read_whole(name, total):
    answers = {"role": "store=place"} if name == "merged3" else {}  # its two stores sell the same
    fitted = fit(FLAWED / f"{name}.xlsx", item=None if name in ("e1904", "cjk") else "A", **answers, **FIT)
    assert (len(fitted.history), fitted.history.sum()) == (40, total)
    assert "2024-01-01" in fitted.notes[0]


def test_a_formula_that_was_never_calculated_is_refused():
    with pytest.raises(ValueError, match="formula"):
        fit(FLAWED / "formula.xlsx", item="A", **FIT)


@pytest.mark.parametrize("dtype", ["int64", "Int64", "uint64", object])
def test_long_item_codes_stay_apart(dtype):
    codes = [123456789012345678, 123456789012345679]
    weeks = [*range(1, 13)] * 2
    table = pd.DataFrame({"item": pd.Series(np.repeat(codes, 12)).astype(dtype), "week": weeks, "sales": weeks})
    assert list(fit_items(table.astype({"sales": float}), **FIT)) == [str(code) for code in codes]


def test_one_items_promotion_does_not_mark_anothers_periods():
    rng = np.random.default_rng(1)
    marks = np.arange(40) % 5 == 0
    table = pd.DataFrame({"week": pd.date_range("2024-01-01", periods=40, freq="7D")})
    table = table.assign(A=rng.poisson(50, 40) + 200 * marks, B=rng.poisson(80, 40))
    marked = fit_items(table.assign(**{"A promo": marks.astype(int), "B promo": 0}), **FIT)
    assert marked["B"].problem == fit_items(table, **FIT)["B"].problem
    assert marked["A"].problem.process.mean[0] == pytest.approx(50, rel=0.1)


@pytest.mark.slow
def test_order_numbers_prices_customers_and_remarks_stay_quiet():
    rng = np.random.default_rng(2)
    rows = 600
    table = pd.DataFrame(
        {
            "date": np.sort(rng.choice(pd.date_range("2024-01-01", periods=40, freq="7D"), rows)),
            "item": rng.choice(["A", "B"], rows),
            "quantity": rng.integers(1, 9, rows),
            "Tilaus": [f"T-{4000 + row // 2}" for row in range(rows)],
            "Hinta": rng.choice([4.95, 4.5, 3.99], rows),
            "Asiakas": [f"Firm {number} Oy" for number in rng.integers(0, 60, rows)],
            "Viesti": [f"soita ennen toimitusta ovelle {row}" if row % 9 == 0 else "" for row in range(rows)],
        }
    )
    assert ordered(table).warnings == ()


PLAIN = pd.concat(
    pd.read_csv(SALES).assign(item=name, quantity=lambda t, k=k: t.quantity + k) for k, name in enumerate("ABC")
)
STOCK = pd.DataFrame({"item": [*"ABC"], "on_hand": [60, 70, 80], "lead_time": 2})
MONEY = PLAIN.assign(Summa=PLAIN.quantity * 2.5)


def with_rows(plain, extra):
    return pd.concat([plain, extra]).sort_values("date", kind="stable")


def of_two_kinds(usual, other):
    return with_rows(PLAIN.assign(Tila=usual), PLAIN[:20].assign(Tila=other))


@pytest.mark.parametrize(
    ("sales", "answer"),
    [
        (of_two_kinds(10, 90), "--keep Tila=10"),
        (of_two_kinds(30, 40), "--keep Tila=30"),
        (of_two_kinds(100, 900), "--keep Tila=100"),
        (
            of_two_kinds("se on toimitettu jo kokonaan", "se on peruttu jo kokonaan"),
            '--keep "Tila=se on toimitettu jo kokonaan"',
        ),
        (with_rows(MONEY, pd.concat([MONEY[:9], MONEY[:9].assign(Summa=lambda t: -t.Summa)])), "--role Summa=sign"),
        (with_rows(PLAIN.assign(store="N"), PLAIN.assign(store="Kaikki")), "--drop store=Kaikki"),
    ],
)
def test_the_offered_answer_gives_the_flawless_history(sales, answer):
    with pytest.raises(ValueError, match=re.escape(answer)):
        fit(sales, item="A", **FIT)
    name, text = shlex.split(answer)
    settled = fit(sales, item="A", **{name[2:]: text}, **FIT)
    assert (settled.history.tolist(), settled.warnings) == (pd.read_csv(SALES).quantity.tolist(), ())


def test_a_loss_is_no_credit_note():
    margins = np.random.default_rng(5).normal(0.3, 0.5, len(PLAIN)).round(2)
    assert fit(PLAIN.assign(Kate=margins * PLAIN.quantity), item="A", **FIT).warnings == ()


def test_a_total_among_the_places_of_stock_is_asked_about():
    stock = pd.DataFrame({"item": "Valve", "location": ["North", "South", "Kaikki"], "on_hand": [20, 40, 60]})
    with pytest.raises(ValueError, match="--drop items:location=Kaikki"):
        ordered(SALES, stock, lead_time=2)


def test_prices_and_bar_codes_beside_the_stock_stay_quiet():
    stock = STOCK.assign(Hinta=[1.5, 2.25, 9.9], Viivakoodi=[4006381333931, 4006381333948, 4006381333955])
    assert ordered(PLAIN, stock, item="A").warnings == ()


def test_a_share_that_has_come_is_asked_about():
    coming = STOCK[["item"]].assign(quantity=100, due="2025-07-07", Valmis=["80%", "0%", "100%"])
    with pytest.raises(ValueError, match="'Valmis'"):
        ordered(PLAIN, STOCK, open_orders=coming, item="A")
