"""An order is right, or there is none. The right one is that of the same data without the flaw."""

import datetime
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import corrlot

from corrlot_env import fit, fit_items, read_sales
from evaluation import backtest, order

FILES = Path(__file__).parents[2] / "data" / "doubtful"
COSTS = {"fixed_cost": 20, "holding_cost": 0.2, "penalty_cost": 2}
FIT = COSTS | {"horizon": 4}
SALES = pd.read_csv(FILES / "sales.csv")
FLAWLESS = 178


def ordered(sales="sales.csv", items="items.csv", open_orders=None, **keywords):
    sales, items, open_orders = (FILES / one if isinstance(one, str) else one for one in (sales, items, open_orders))
    return order(sales, items, open_orders=open_orders, **{"today": "2025-06-30"} | keywords, **COSTS, jobs=1)


def orders_of(result):
    return {name: line.order for name, line in result.items()}


def as_keywords(flags):
    parts = shlex.split(flags)
    keywords = {}
    for name, text in zip(parts[::2], parts[1::2]):
        keywords.setdefault(name[2:].replace("-", "_"), []).append(text)
    return {name: texts if len(texts) > 1 else texts[0] for name, texts in keywords.items()}


@pytest.mark.parametrize(
    ("files", "flags", "right"),
    [
        (["status.csv"], '--keep "Durum=Teslim Edildi"', FLAWLESS),
        (["returns.csv"], "--role Returns=returns", FLAWLESS),
        (["credit_numbers.csv"], '--subtract "document=CN-*"', FLAWLESS),
        (["mostly_out_of_stock.csv"], '--role "out of stock=out_of_stock"', pytest.approx(FLAWLESS, rel=0.1)),
        (["sales.csv", "items_saldo.csv"], "--role items:Saldo=on_hand", 0),
        (["sales.csv", "items_discontinued.csv"], "--drop items:status=Discontinued", None),
        (["sales.csv", "items.csv", "open_all_closed.csv"], "--drop open-orders:Durum=Kapalı", FLAWLESS),
    ],
)
def test_a_doubt_stops_the_list_and_the_offered_flag_settles_it(files, flags, right):
    with pytest.raises(ValueError, match=re.escape(flags)):
        ordered(*files)
    result = ordered(*files, **as_keywords(flags))
    assert orders_of(result).get("V") == right and not result.failures


@pytest.mark.parametrize("name", ["sales.csv", "high_forecast.csv"])
def test_a_forecast_that_was_not_asked_for_changes_nothing(name):
    result = ordered(name)
    assert (orders_of(result), result.warnings) == ({"V": FLAWLESS}, ())


@pytest.mark.parametrize(
    ("files", "causes"),
    [
        (["pasted_twice.csv"], {"V": "twice"}),
        ([pd.concat([SALES, SALES]).sort_values("date")], {"V": "twice"}),
        ([pd.concat([SALES, SALES[-3:]])], {"V": "start again in line 53"}),
        (["two_items.csv", "items_blank.csv"], {"V": "lead time is blank", "U": "stock is blank"}),
        (["sales.csv", "items.csv", "open_long_overdue.csv"], {"V": "was due on 2023-07-07"}),
        (["sales.csv", pd.read_csv(FILES / "items.csv").assign(available=90)], {"V": "--ignore items:available"}),
    ],
)
def test_an_item_in_doubt_has_no_order(files, causes):
    result = ordered(*files)
    assert not result and all(cause in result.failures[name] for name, cause in causes.items())


def test_a_return_that_cannot_be_read_fails_its_item():
    sales = pd.read_csv(FILES / "returns.csv", dtype=str)
    sales.loc[50, "Returns"] = "2 boxes"
    assert "'2 boxes'" in ordered(sales, role="Returns=returns").failures["V"]


def test_a_blank_takes_a_flag_that_was_given():
    result = ordered("two_items.csv", "items_blank.csv", lead_time=2, initial_inventory=60)
    assert orders_of(result) == {"V": FLAWLESS, "U": FLAWLESS}


def test_an_open_order_of_no_item_is_a_failure():
    assert list(ordered(open_orders="open_mistyped.csv").failures) == ["V-"]


def test_one_message_has_every_question_and_one_more_run_settles_them():
    sales = pd.read_csv(FILES / "status.csv").assign(Iade=lambda table: table.quantity % 7 + table.index % 5)
    sales = sales.assign(quantity=sales.quantity + sales.Iade)
    files = sales, pd.DataFrame({"item": ["V"], "Saldo": 60}), "open_all_closed.csv"
    flags = [
        '--keep "Durum=Teslim Edildi"',
        "--role Iade=returns",
        "--role items:Saldo=on_hand",
        "--drop open-orders:Durum=Kapalı",
        "--today 2025-06-30",
    ]
    with pytest.raises(ValueError, match="must be settled") as raised:
        ordered(*files, today=None)
    assert [flag for flag in [*flags, "--lead-time"] if flag not in str(raised.value)] == []
    assert ordered(*files, lead_time=2, **as_keywords(" ".join(flags)))["V"].order == FLAWLESS


def test_todays_stock_needs_its_date_only_if_the_sales_are_old():
    def ending(weeks_ago):
        today = pd.Timestamp(datetime.date.today())
        return SALES.assign(date=pd.date_range(end=today - pd.Timedelta(weeks=weeks_ago), periods=52, freq="W-MON"))

    assert ordered(ending(1), today=None)["V"].order == FLAWLESS
    with pytest.raises(ValueError, match=f"--today {datetime.date.today()}"):
        ordered(ending(4), today=None)
    assert "assumed to have no stock" in str(ordered(ending(4), None, today=None))


@pytest.mark.parametrize(
    "read",
    [lambda path: fit(path, **FIT), lambda path: backtest(path, **FIT), read_sales],
    ids=["fit", "backtest", "read"],
)
def test_all_that_read_sales_ask(read):
    with pytest.raises(ValueError, match="--role Returns=returns"):
        read(FILES / "returns.csv")


@pytest.mark.parametrize("header", ["Customer returns", "Store returns", "Total returns", "Return amount"])
def test_a_harmless_word_in_a_header_does_not_excuse_its_quantities(header):
    with pytest.raises(ValueError, match=f'--role "{header}=returns"'):
        ordered(pd.read_csv(FILES / "returns.csv").rename(columns={"Returns": header}))


@pytest.mark.parametrize(("header", "value"), [("Item blocked", "yes"), ("Aktif", 0), ("Tila", "Z9")])
def test_an_item_file_is_asked_about_a_column_that_says_one_thing(header, value):
    with pytest.raises(ValueError, match=f"items:{header}={value}"):
        ordered(items=pd.read_csv(FILES / "items.csv").assign(**{header: value}))


def test_prices_and_amounts_in_whole_numbers_stay_quiet():
    prices = np.random.default_rng(0).integers(11, 40, len(SALES))
    assert ordered(SALES.assign(Harga=prices, Nilai=prices * SALES.quantity))["V"].order == FLAWLESS
    assert ordered(SALES.assign(Nilai=3 * SALES.quantity))["V"].order == FLAWLESS


def test_stock_movements_with_no_column_of_kinds_are_asked_about():
    moves = pd.concat([SALES.assign(quantity=-SALES.quantity), SALES[::5].assign(quantity=300)]).sort_values("date")
    flags = '--role quantity=demand --keep "quantity=-*"'
    with pytest.raises(ValueError, match=re.escape(flags)):
        ordered(moves)
    assert ordered(moves, **as_keywords(flags))["V"].order == FLAWLESS


def test_a_code_page_is_never_guessed_and_the_answers_remember_it(tmp_path):
    keywords = {"sales": "code_page_1250.csv", "items": None, "lead_time": 2}
    with pytest.raises(ValueError, match=r"line 2 .*--encoding"):
        ordered(**keywords)
    ordered(**keywords, encoding="cp1250", save_answers=tmp_path / "answers.toml")
    assert sorted(orders_of(ordered(**keywords, answers=tmp_path / "answers.toml")).values()) == [162, 238]


def test_a_price_and_an_amount_are_no_items():
    keywords = {"sales": "price_units_amount.csv", "items": None, "today": None}
    with pytest.raises(ValueError, match="--role 個数=demand"):
        ordered(**keywords)
    assert orders_of(ordered(**keywords, role="個数=demand")) == {"item": pytest.approx(88, abs=2)}


@pytest.mark.parametrize("name", ["receipts_wide.csv", "receipts_same_minute.csv"])
@pytest.mark.parametrize("missing", [None, "zero", "interpolate"])
def test_receipts_with_a_column_for_each_item_are_totalled_by_day(name, missing):
    table = pd.read_csv(FILES / name)
    daily = table.drop(columns="time").groupby(table.time.str[:10]).sum()
    fits = fit_items(FILES / name, missing=missing, **FIT)
    assert {item: one.history.tolist() for item, one in fits.items()} == daily.to_dict("list")
    assert fit(FILES / name, missing=missing, demand_column=4, **FIT).history.tolist() == daily.iloc[:, 2].tolist()


def test_a_column_of_times_is_no_date():
    assert fit(FILES / "date_and_time.xls", **FIT).history[:2].tolist() == [10, 11]


def test_receipts_show_that_an_item_sold_nothing_before_its_first_sale():
    table = pd.read_csv(FILES / "late_first_sale.csv")
    daily = table.pivot_table("quantity", "item", "date", "sum", 0).loc[table["item"].unique()]
    daily = daily.reindex(columns=pd.date_range(*daily.columns[[0, -1]]).astype(str), fill_value=0)
    assert read_sales(FILES / "late_first_sale.csv", history=7).series.tolist() == daily.to_numpy().tolist()


def test_periods_out_of_stock_are_never_played_as_demand():
    table = pd.read_csv(FILES / "two_items.csv").assign(stockout=lambda t: (t.index >= 100) & (t["item"] == "U"))
    with pytest.warns(UserWarning, match="left out 'U'"):
        assert read_sales(table).series.tolist() == [SALES.quantity.tolist()]
    with pytest.raises(ValueError, match="demand is unknown"):
        backtest(table, item="U", origins=[48], policies=["rhc"], **FIT)


@pytest.mark.parametrize(("cell", "value", "message"), [("C9", "#N/A", "missing"), ("XFD1048576", 1, "limit")])
def test_a_workbooks_errors_and_far_cells_are_refused(tmp_path, cell, value, message):
    book = openpyxl.Workbook()
    for row in [list(SALES), *SALES.to_numpy().tolist()]:
        book.active.append(row)
    book.create_sheet("Summary")["A1"] = "=SUM(Sheet!C:C)"
    book.save(tmp_path / "sales.xlsx")
    assert fit(tmp_path / "sales.xlsx", **FIT).history.tolist() == SALES.quantity.tolist()
    book.active[cell] = value
    book.save(tmp_path / "sales.xlsx")
    with pytest.raises(ValueError, match=message):
        fit(tmp_path / "sales.xlsx", **FIT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "status"),
    [(["status.csv"], 2), (["pasted_twice.csv"], 2), (["sales.csv", "--open-orders", "open_mistyped.csv"], 1)],
)
def test_the_command_fails_and_writes_only_what_is_right(tmp_path, files, status):
    flags = [
        "--fixed-cost",
        "20",
        "--holding-cost",
        "0.2",
        "--penalty-cost",
        "2",
        "--today",
        "2025-06-30",
        "--items",
        "items.csv",
    ]
    corrlot("order", *files, *flags, "--out", tmp_path / "orders.csv", cwd=FILES, status=status)
    assert (tmp_path / "orders.csv").exists() == (status == 1)
