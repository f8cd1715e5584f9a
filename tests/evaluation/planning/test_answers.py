"""Answers on a planner's files, kept for next week; and the account of every row and unit."""

import json
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support import corrlot

from corrlot_env import fit
from evaluation import backtest, order

FLAWED = Path(__file__).parents[2] / "data" / "flawed"
CANCELLED, SALES, ITEMS = (FLAWED / f"{name}.csv" for name in ("cancelled_other_language", "sales", "items"))
COSTS = {"fixed_cost": 20, "holding_cost": 0.2, "fill_rate": 0.95, "jobs": 1}
FIT = {"horizon": 4, "fixed_cost": 20, "holding_cost": 0.2, "penalty_cost": 2}
FLAGS = ["--fixed-cost", "20", "--holding-cost", "0.2", "--fill-rate", "0.95", "--jobs", "1"]
SOLD = pd.read_csv(SALES).quantity


@pytest.fixture
def answers(tmp_path):
    path = tmp_path / "answers.toml"
    order(CANCELLED, keep="status=Selesai", save_answers=path, **COSTS)
    return path


@pytest.mark.slow
def test_the_offered_flag_can_be_pasted_saved_and_used_again(tmp_path):
    table = pd.read_csv(CANCELLED).rename(columns={"status": "Jenis: baris"}).replace({"Selesai": "Sudah $elesai"})
    sales, saved, book = (tmp_path / name for name in ("sales.csv", "answers.toml", "orders.xlsx"))
    table.to_csv(sales, index=False)
    offered = re.search("To count only some, add (.*?) or,", corrlot("order", sales, *FLAGS, status=2).stderr)[1]
    first = corrlot("order", sales, *FLAGS, *shlex.split(offered), "--save-answers", saved, "--out", book)
    again = corrlot("order", sales, *FLAGS, "--answers", saved, "--json")
    assert "warning" not in first.stderr + again.stderr
    assert json.loads(again.stdout)["items"]["Valve"]["order"] == order(SALES, **COSTS)["Valve"].order
    assert json.loads(again.stdout)["reconciliation"]["sales"]["counted"] == {"rows": 52, "units": SOLD.sum()}
    assert re.search(rf"counted +52 +{SOLD.sum():,}", first.stdout)
    assert list(openpyxl.load_workbook(book)["Reconciliation"].values)[-1] == ("sales", "counted", 52, SOLD.sum())


@pytest.mark.slow
def test_saved_answers_serve_fit_and_backtest(answers):
    assert fit(CANCELLED, answers=answers, **FIT).history.tolist() == SOLD.tolist()
    saved, plain = backtest(CANCELLED, answers=answers, **FIT), backtest(SALES, **FIT)
    assert str(saved) == str(plain)


def test_a_value_that_is_new_next_week_is_asked_about(answers):
    table = pd.read_csv(CANCELLED)
    table.loc[1, "status"] = "Dikirim"
    with pytest.raises(ValueError, match="'Dikirim'"):
        order(table, answers=answers, **COSTS)


def test_a_flag_overrides_a_saved_answer(answers):
    history = fit(CANCELLED, answers=answers, keep="status=Batal", **FIT).history
    assert history.sum() == pd.read_csv(CANCELLED).quantity.sum()


def test_only_the_file_that_was_read_is_replaced(answers):
    before = answers.read_text()
    with pytest.raises(FileExistsError):
        order(CANCELLED, ignore="status", save_answers=answers, **COSTS)
    assert answers.read_text() == before
    order(CANCELLED, answers=answers, missing="zero", save_answers=answers, **COSTS)
    assert set(before.splitlines()) < set(answers.read_text().splitlines())


def test_format_1_opens(tmp_path):
    path = tmp_path / "answers.toml"
    path.write_text('format = 1\nrole = ["quantity=demand"]\nkeep = ["status=Selesai"]\ndrop = ["status=Batal"]\n')
    fitted = fit(CANCELLED, answers=path, **FIT)
    assert (fitted.history.tolist(), fitted.warnings) == (SOLD.tolist(), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no answers"),
        ("format = 2", "format"),
        ('kep = ["status=Selesai"]', "keep"),
        ('keep = ["status"]', "COLUMN=VALUE"),
        ('keep = ["status=Done"]', "matches no row"),
        ('drop = ["statsu=Batal"]', "status"),
        ('role = ["status=demnad"]', "demand"),
        ('keep = ["status=Batal"]\ndrop = ["status=Batal"]', "both"),
        ("keep = [3]", "keep"),
    ],
)
def test_a_faulty_answer_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "answers.toml"
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        fit(CANCELLED, answers=path, **FIT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("credit_notes", {}),
        ("mixed_units", {}),
        ("cancelled_other_language", {"drop": "status=Batal"}),
        ("weekdays_only", {"total_by": "week"}),
        ("weekdays_only", {"missing": "skip"}),
    ],
)
def test_the_account_leads_from_the_files_total_to_the_historys(name, keywords):
    table = pd.read_csv(FLAWED / f"{name}.csv")
    account = order(FLAWED / f"{name}.csv", **keywords, **COSTS).reconciliation["sales"]
    left_out, changed = (sum(entry["units"] for entry in account[key]) for key in ("left_out", "changed"))
    assert account["read"] == {"rows": len(table), "units": table.quantity.sum()}
    assert account["counted"]["units"] == table.quantity.sum() - left_out + changed
    assert account["counted"]["rows"] == len(table) - sum(entry["rows"] for entry in account["left_out"])
    assert account["counted"]["units"] == pytest.approx(fit(FLAWED / f"{name}.csv", **keywords, **FIT).history.sum())


def test_stock_and_open_orders_are_accounted_for():
    items = pd.read_csv(FLAWED / "items_backorders.csv").drop(columns="on order")
    result = order(SALES, items, open_orders=FLAWED / "open_closed.csv", today="2025-06-30", **COSTS)
    stock, coming = result.reconciliation["items"], result.reconciliation["open_orders"]
    assert (stock["read"]["units"], stock["counted"]["units"]) == (60, 60 - 150)
    assert coming["left_out"] == [{"reason": "'Status' is 'Closed'", "rows": 1, "units": 200}]
    assert coming["counted"] == {"rows": 1, "units": 20}
