import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from corrlot_env.data.reading import sheet
from corrlot_env.data.reading.layout import Layout
from corrlot_env.data.reading.reader import read_series

VALUES = np.round(np.random.default_rng(0).uniform(800, 3000, 30), 2)
MONTHS = [datetime.date(2021 + i // 12, i % 12 + 1, 1) for i in range(30)]
GERMAN = ["Jan", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sept", "Okt", "Nov", "Dez"]


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def lines(date="{:%Y-%m}".format, number=str, delimiter=",", header=("Month", "Sales")):
    return [delimiter.join(header), *(f"{date(d)}{delimiter}{number(v)}" for d, v in zip(MONTHS, VALUES))]


@pytest.fixture
def read(tmp_path):
    def reader(content, code="utf-8", everything=False, **layout):
        (tmp_path / "f.csv").write_bytes("\r\n".join(content).encode(code))
        items = read_series(tmp_path / "f.csv", Layout(**layout))
        return items if everything else items[None]

    return reader


SAME = {
    "semicolons and decimal commas": lines(number=european, delimiter=";", header=("MONAT", "Stück")),
    "quoted thousands": lines(number='"{:,.2f}"'.format),
    "spaces for thousands": lines(number=lambda v: f"{v:,.2f}".replace(",", "\xa0"), delimiter="\t"),
    "unknown headers": lines(header=("Mwezi", "Mauzo")),
    "no header": lines()[1:],
    "title, details and blanks": ["Sales report 2023", "Store,12", ",", "", *lines()[:9], "", *lines()[9:]],
    "totals and a remark": [*lines(), f"Total,{VALUES.sum():.2f}", "", "Exported by the shop system"],
    "unlabelled total": [*lines(), f",{VALUES.sum():.2f}"],
    "subtotals": [*lines()[:13], "Total 2021,5", *lines()[13:]],
    "short rows": [f"{lines()[0]},Note", *lines()[1:]],
    "newest first": [lines()[0], *lines()[:0:-1]],
    "repeated header": [*lines()[:9], lines()[0], *lines()[9:]],
    "declared delimiter": ["sep=|", *lines(delimiter="|")],
    "future months left empty": [*lines(), "2023-07,", "2023-08,"],
    "day first": lines("{:%d/%m/%Y}".format),
    "month first": lines("{:%m/%d/%y}".format),
    "times": lines("{:%Y-%m-%dT00:00:00Z}".format),
    "short names": lines("{:%b-%y}".format),
    "long names": lines('"{:%B %d, %Y}"'.format),
    "german names": lines(lambda d: f"{GERMAN[d.month - 1]} {d.year}"),
    "names with no year": lines("{:%B}".format),
    "compact": lines("{:%Y%m}".format),
    "dotted": lines("{:%m.%Y}".format, header=("a", "b")),
    "day numbers of a spreadsheet": lines(lambda d: (d - datetime.date(1899, 12, 30)).days),
    "year and month apart": lines("{0.year},{0.month}".format, header=("Year", "Month", "Sales")),
    "weeks": lines(lambda d: f"{datetime.date(2020, 11, 2) + datetime.timedelta(weeks=MONTHS.index(d)):%G-W%V}"),
    "quarters": lines(lambda d: f"Q{MONTHS.index(d) % 4 + 1} {2010 + MONTHS.index(d) // 4}"),
    "period numbers": lines(MONTHS.index, header=("x", "y")),
    "no dates": ["Sales", *map(str, VALUES)],
    "no dates, decimal commas, a total": ["Absatz", *map(european, [*VALUES, VALUES.sum()])],
    "an index column": [f"{i - 1 if i else ''},{line}" for i, line in enumerate(lines())],
    "a price column": [f"{line},{'9.5' if i else 'Unit price'}" for i, line in enumerate(lines())],
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_same_history(read, name):
    assert read(SAME[name]).demand.tolist() == VALUES.tolist()


@pytest.mark.parametrize("code", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"])
def test_each_encoding_gives_the_same_history(read, code):
    is_marked = code in ("utf-8-sig", "utf-16")
    if not is_marked:
        with pytest.raises(ValueError, match=r"line 4 .*--encoding"):
            read(SAME["german names"], code)
    series = read(SAME["german names"], code, encoding="cp1251" if is_marked else code)
    assert series.demand.tolist() == VALUES.tolist() and series.calendar.label(2) == "2021-03"


def test_workbooks_frames_and_arrays_give_the_same_history(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Report"], [], [None, "Month", "Sales"], *([None, *pair] for pair in zip(MONTHS, VALUES))]:
        book.active.append(row)
    book.create_sheet("Notes", 0).append(["nothing here"])
    book.save(tmp_path / "f.xlsx")
    indexed = pd.Series(VALUES, pd.period_range("2021-01", periods=30, freq="M"))
    for source in (tmp_path / "f.xlsx", pd.DataFrame({"d": MONTHS, "q": VALUES})[::-1], indexed, VALUES, list(VALUES)):
        assert read_series(source, Layout())[None].demand.tolist() == VALUES.tolist()
    book.copy_worksheet(book["Sheet"])
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(ValueError, match="--sheet"):
        read_series(tmp_path / "f.xlsx", Layout())


def test_transactions_are_totalled_and_part_periods_left_out(read):
    days = pd.date_range("2024-01-20", "2024-04-10")
    content = [
        "When,Customer,Qty",
        *(f"{day:%d.%m.%Y} {hour}:30,c{hour * day.day},{hour}" for day in days for hour in (9, 14)),
    ]
    assert read(content).demand.tolist() == [23] * len(days)
    assert read(content, total_by="month").demand.tolist() == [23 * 29, 23 * 31]
    assert read(content, total_by="week").demand.tolist() == [23 * 7] * 11


@pytest.mark.parametrize(
    ("content", "message", "settled", "expected"),
    [
        (["d,q", "01/02/2024,1", "02/01/2024,2", "01/01/2024,3", "02/02/2024,4"], "--date-order", None, None),
        (["d,q", "01/01/2024,1", "03/01/2024,3", "02/01/2024,2"], "--date-order", {"date_order": "mdy"}, [1, 2, 3]),
        (["t;q", "1;1.200", "2;3.400"], "--decimal", {"decimal": ","}, [1200, 3400]),
        (
            ["Month,Qty in,Qty out", "2024-01,5,7", "2024-02,6,9"],
            "--demand-column",
            {"demand_column": "qty out", "ignore": "Qty in"},
            [7, 9],
        ),
        (["m,q", "2024-01,5", "2024-02,6", "2024-04,8"], "first 2024-03.*--missing", {"missing": "zero"}, [5, 6, 0, 8]),
        (
            ["m,q", "2024-01,5", "2024-02,n/a", "2024-03,9", "2024-04,1"],
            "--missing",
            {"missing": "interpolate"},
            [5, 7, 9, 1],
        ),
        (
            ["Ordered,Shipped,Qty", "2024-01-01,2024-01-05,3", "2024-01-02,2024-01-05,4"],
            "--date-column",
            {"date_column": "1"},
            [3, 4],
        ),
        ([*lines()[:5], "2021-05,12 boxes", *lines()[6:]], "line 6: '12 boxes'", None, None),
        ([*lines()[:5], "2021-13-45,12", *lines()[6:]], "line 6: '2021-13-45'", None, None),
        ([*lines()[:5], "2021-05,1,200", *lines()[6:]], "line 6 has more values", None, None),
        ([*lines(), "2023-07,12x"], "line 32: '12x'", None, None),
        ([], "empty", None, None),
        (["just,words", "and,more"], "no rows of numbers", None, None),
    ],
)
def test_what_is_unclear_is_named_with_the_flag_that_settles_it(read, content, message, settled, expected):
    with pytest.raises(ValueError, match=message):
        read(content)
    if settled:
        assert read(content, **settled).demand.tolist() == expected


@pytest.mark.parametrize("header", ["SKU", "Bidhaa"])
def test_items_are_kept_apart_and_a_bad_one_spoils_no_other(read, header):
    content = [f"{header},Month,Sales", *(f"{item},{line}" for line in lines()[1:] for item in "AB"), "C,2021-01,oops"]
    items = read(content, everything=True)
    assert items["A"].demand.tolist() == items["B"].demand.tolist() == VALUES.tolist()
    assert "line 62" in str(items["C"])


def test_odd_spaces_and_wide_digits_split_no_item(tmp_path):
    content = ["Item,Day,Qty", "Café\xa0noir,45000,１２．５", *(f"Café noir,{45001 + i},7" for i in range(20))]
    (tmp_path / "g.csv").write_bytes("\n".join(content).encode())
    ((name, series),) = read_series(tmp_path / "g.csv", Layout()).items()
    assert (name, series.demand[0], len(series.demand), series.calendar.label(0)) == (
        "Café noir",
        12.5,
        21,
        "2023-03-15",
    )


def test_forecast_logs_in_either_form_give_the_same_series(read):
    def month(t):
        return f"{MONTHS[t]:%Y-%m}"

    own_rows = [
        "Made for,Made in,Quantity",
        *(f"{month(t + k)},{month(t)},{100 * t + k}" for t in range(10) for k in range(3)),
    ]
    column = ["origin,target,forecast,actual"]
    column += [
        f"{t},{t + k},{100 * t + k},{100 * (t + k) if t + k < 10 else ''}" for t in range(-1, 10) for k in (1, 2)
    ]
    for series in (read(own_rows), read(column)):
        assert series.demand.tolist() == [100 * t for t in range(10)]
        assert series.forecasts[1:].tolist() == [[100 * t + 1, 100 * t + 2] for t in range(10)]
    with pytest.raises(ValueError, match="two different forecasts"):
        read([*own_rows, f"{month(4)},{month(3)},7"])


def test_a_file_that_is_read_in_many_parts_loses_no_row(read, monkeypatch):
    days = pd.date_range("2024-01-01", periods=130)
    rows = [f"{day:%Y-%m-%d},{item},{day.day + k}" for day in days for k, item in enumerate("AB")]
    rows[-1] += ",,"  # wider than all before it
    monkeypatch.setattr(sheet, "_PART", 37)
    items = read(["date,item,sales", *rows[:100], "date,item,sales", *rows[100:]], everything=True)
    assert {name: series.demand.tolist() for name, series in items.items()} == {
        "A": days.day.tolist(),
        "B": (days.day + 1).tolist(),
    }


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    assert sheet.MAX_ROWS > 1_000_000
    monkeypatch.setattr(sheet, "MAX_ROWS", 20)
    with pytest.raises(ValueError, match="limit of 20 rows"):
        read(lines())
