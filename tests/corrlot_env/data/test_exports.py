"""Exports with many items, in the shapes that planners' systems write."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from support import ROOT

from corrlot_env import fit, fit_items
from corrlot_env.data.reading.layout import Layout
from corrlot_env.data.reading.reader import read_series
from evaluation import order

EXPORTS = ROOT / "tests/data/exports"
COSTS = {"horizon": 12, "fixed_cost": 2000, "holding_cost": 1, "penalty_cost": 10}
MONTHS = [datetime.date(2022 + i // 12, i % 12 + 1, 1) for i in range(14)]
SALES = np.random.default_rng(0).poisson([[20], [50], [1500]], (3, 14))


def read(name, **layout):
    return read_series(EXPORTS / f"{name}.csv", Layout(**layout))


def raw(name):
    return pd.read_csv(EXPORTS / f"{name}.csv")


@pytest.mark.slow
def test_an_item_that_stopped_has_zeros_to_the_files_end_and_needs_no_order():
    for layout in ({}, {"missing": "zero"}):
        items = read("stopped_item", **layout)
        assert len(items["B"].demand) == 36 and not items["B"].demand[18:].any() and items["B"].demand[:18].all()
    orders = order(EXPORTS / "stopped_item.csv", **COSTS)
    assert orders["B"].order == 0 < orders["A"].order


def test_a_late_launch_is_no_zero_demand_whether_blank_absent_or_written_as_zeros():
    sales = np.random.default_rng(1).poisson(100, 30).astype(float)
    wide = pd.DataFrame({"Month": pd.period_range("2022-01", periods=30, freq="M"), "Old": sales, "New": sales})
    means = []
    for before in (np.nan, 0.0):
        wide.loc[:17, "New"] = before
        means.append(fit_items(wide, **COSTS)["New"].problem.demand.mean[0])
    long = wide.melt("Month", var_name="Item", value_name="Sales").query("Sales > 0")
    assert means == pytest.approx([fit_items(long, **COSTS)["New"].problem.demand.mean[0]] * 2)
    assert means[0] == pytest.approx(100, abs=10)


def test_a_file_has_one_unit_of_time():
    items = fit_items(EXPORTS / "mixed_units.csv", missing="zero", **COSTS)
    assert items["SLOW"].problem.demand.mean[0] == pytest.approx(1, abs=0.3)
    rare = read("false_quarters", total_by="month", missing="zero")["RARE"]
    assert rare.calendar.unit == "month" and rare.demand.sum() == 9 and len(rare.demand) == 11
    alone = read_series(raw("false_quarters").query("item == 'RARE'"), Layout(total_by="month", missing="zero"))
    assert alone["RARE"].calendar.unit == "month"


def test_receipt_numbers_are_never_summed():
    (series,), frame = read("receipt_lines").values(), raw("receipt_lines")
    assert series.demand.tolist() == frame.groupby("Date").size().tolist()
    with pytest.raises(ValueError, match="as receipt numbers do"):
        read_series(frame.rename(columns={"Transaction": "Stakabadhi"}), Layout())


@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
def test_money_is_not_demand_and_codes_are_not_dates(case):
    frame = raw("revenue_vs_qty")
    series = read_series(frame.rename(columns=case), Layout())[None]
    assert series.demand.tolist() == frame.QUANTITYORDERED.tolist() and case("QUANTITYORDERED") in series.notes[0]
    with pytest.raises(ValueError, match="--demand-column"):
        read_series(frame.rename(columns={"QUANTITYORDERED": "Idadi"}).rename(columns=case), Layout())
    for header in ("PRODUCTCODE", "Bidhaa"):
        codes = raw("code_as_date").rename(columns={"PRODUCTCODE": header}).rename(columns=case)
        assert list(read_series(codes, Layout())) == ["S10_1700", "S12_2000", "S18_1900"]


def test_stores_are_named_when_summed_and_can_be_part_of_the_item():
    summed, frame = read("stores")[None], raw("stores")
    assert summed.demand.sum() == frame.Sales.sum() and "--item-column 'Store'" in " ".join(summed.notes)
    both = pd.concat([frame.assign(Item="A"), frame.assign(Item="B")])
    for keys in ("Item,Store", "item+store", ["Item", "Store"]):
        items = read_series(both, Layout(item_column=keys))
        assert len(items) == 6 and items["B / 3"].demand.tolist() == frame.query("Store == 3").Sales.tolist()


def test_a_part_month_is_dropped_despite_an_earlier_closure():
    series = read("partial_month", total_by="month")[None]
    assert len(series.demand) == 29 and "2024-06 is covered only in part" in " ".join(series.notes)


def test_a_launch_does_not_explode_and_a_dead_item_gets_no_order():
    assert 200 < fit(EXPORTS / "launch.csv", **COSTS).problem.demand.mean[5] < 500
    (dead,) = order(EXPORTS / "dead.csv", **COSTS | {"fixed_cost": 50}).values()
    assert dead.order == 0 and max(dead.forecast) < 0.1
    boom = np.append(np.linspace(10, 300, 27), np.full(9, 300.0)) + np.random.default_rng(0).normal(0, 2, 36)
    assert "loses badly to a naive forecast" in str(fit(boom, season=1, **COSTS))


def test_the_planners_forecast_is_the_mean_and_its_errors_the_noise():
    frame, demand = (
        raw("own_forecast"),
        fit(EXPORTS / "own_forecast.csv", forecast_column="forecast", **COSTS | {"horizon": 6}).problem.demand,
    )
    missed = np.sqrt(np.mean((frame.sales / frame.forecast - 1).dropna() ** 2))
    assert demand.mean.tolist() == [400] * 6
    assert np.sqrt(np.diag(demand.conditional_covariance(0))) == pytest.approx(400 * missed, rel=0.1)
    assert fit(frame, **COSTS).problem.demand.mean[0] == pytest.approx(103, abs=3)


def table(layout, names, date):
    dates = [date(month) for month in MONTHS]
    if layout == "periods":
        return [["Item", *dates, "Total"], *([name, *row, sum(row)] for name, row in zip(names, SALES.tolist()))]
    if layout == "items":
        return [["Month", *names, "Total"], *([day, *row, sum(row)] for day, row in zip(dates, SALES.T.tolist()))]
    return [
        ["Item", "Month", "Qty"],
        *([n, day, q] for n, row in zip(names, SALES.tolist()) for day, q in zip(dates, row)),
    ]


@pytest.mark.parametrize("layout", ["long", "periods", "items"])
@pytest.mark.parametrize(
    "names",
    [("Bolt", "Écrou", "Control unit"), ("P1", "P2", "P3"), ("1001", "1002", "1003"), ("Item 1", "Item 2", "Item 3")],
)
def test_each_layout_gives_the_same_items_however_it_was_saved(tmp_path, layout, names):
    files = []
    for form, delimiter, code in (
        ("%Y-%m", ",", "utf-8"),
        ("%b %y", ";", "cp1252"),
        ("%d.%m.%Y", "\t", "utf-16"),
        ("%Y%m", "|", "utf-8-sig"),
    ):
        rows = [
            ["Sales by item"],
            [],
            *table(layout, names, lambda day, form=form: day.strftime(form)),
            [],
            ["Exported by the system"],
        ]
        files.append(tmp_path / f"{code}.csv")
        files[-1].write_bytes("\r\n".join(delimiter.join(map(str, row)) for row in rows).encode(code))
    rows, new, old = table(layout, names, lambda day: day), openpyxl.Workbook(), xlwt.Workbook()
    sheet, dated = old.add_sheet("Sales"), xlwt.easyxf(num_format_str="YYYY-MM")
    for i, row in enumerate(rows):
        new.active.append(row)
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime.date))
    new.save(tmp_path / "f.xlsx"), old.save(tmp_path / "f.xls")
    for source in (*files, tmp_path / "f.xlsx", tmp_path / "f.xls", pd.DataFrame(rows[1:], columns=rows[0])):
        items = read_series(source, Layout(encoding="cp1252" if source is files[1] else None))
        assert {name: series.demand.tolist() for name, series in items.items()} == dict(zip(names, SALES.tolist())), (
            source
        )
        assert {series.calendar.date(0) for series in items.values()} == {MONTHS[0]}


def test_decimals_in_a_wide_table_are_not_dates_and_remarks_are_no_item():
    frame = pd.DataFrame({"Month": MONTHS, "Oil": 1.01 + np.arange(14) / 4, "Salt": 2.11, "Comment": "checked"})
    assert list(read_series(frame, Layout())) == ["Oil", "Salt"]


def test_a_formula_with_no_saved_value_is_an_error(tmp_path):
    book = openpyxl.Workbook()
    for row in table("long", "ABC", lambda day: day):
        book.active.append(row)
    book.active["C15"] = "=C14+1"
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(ValueError, match=r"cell C15 .* no saved value"):
        read_series(tmp_path / "f.xlsx", Layout(missing="zero"))
