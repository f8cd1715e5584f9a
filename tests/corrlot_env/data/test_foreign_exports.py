"""Flawed exports in languages that the reader has no words of. None may give a wrong order.

Each has the sales of `WEEKS`, 60 in stock, and `coming` on its way. `roles` only say what the plain columns are, as a
planner would have to for a flawless file. `answers` settle the flaw.
"""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from evaluation import order

RNG = np.random.default_rng(34)
WEEKS = [datetime.date(2024, 7, 1) + datetime.timedelta(7 * week) for week in range(52)]
SOLD = RNG.poisson(55, 52).tolist()
EXTRA = RNG.integers(8, 30, 52).tolist()
ROWS = list(zip(WEEKS, SOLD, EXTRA))
COSTS = {"fixed_cost": 20, "holding_cost": 0.2, "fill_rate": 0.95, "lead_time": 2, "today": "2025-06-30", "jobs": 1}


def table(header, rows):
    return pd.DataFrame(list(rows), columns=header.split("|"))


SALES = table("date|item|quantity", ((week, "V", sold) for week, sold, _ in ROWS))
ITEMS = table("item|on_hand", [("V", 60)])


class Export(NamedTuple):
    flawed: str
    answers: dict
    sales: pd.DataFrame = SALES
    items: pd.DataFrame = ITEMS
    open_orders: pd.DataFrame | None = None
    roles: tuple = ()
    coming: int = 0


EXPORTS = {
    "Turkish cancellations": Export(
        "Durum",
        {"drop": "Durum=İptal Edildi"},
        table(
            "Tarih|Sipariş|Ürün|Adet|Birim Fiyat|Durum",
            (
                (week, f"S-{week:%y%j}{k}", "V", amount, 12.75, status)
                for week, sold, extra in ROWS
                for k, (amount, status) in enumerate(
                    [(sold - 9, "Teslim Edildi"), (9, "Kargoda"), (extra, "İptal Edildi")][: 2 + extra % 2]
                )
            ),
        ),
        roles=("Adet=demand", "Ürün=item"),
    ),
    "Hungarian credit notes": Export(
        "Bizonylat",
        {"subtract": "Bizonylat=Jóváírás"},
        table(
            "Kelt|Cikk|Bizonylat|Mennyiség",
            (
                (week, "V", kind, amount)
                for week, sold, extra in ROWS
                for kind, amount in (
                    [("Számla", sold + extra), ("Jóváírás", extra)] if extra > 20 else [("Számla", sold)]
                )
            ),
        ),
        roles=("Cikk=item",),
    ),
    "Vietnamese cartons": Export(
        "Quy đổi",
        {"role": "Quy đổi=conversion"},
        table(
            "Ngày|Mã hàng|Số lượng|ĐVT|Quy đổi",
            (
                (week, "V", *line)
                for week, sold, _ in ROWS
                for line in ((sold // 24, "Thùng", 24), (sold % 24, "Lon", 1))
            ),
        ),
        roles=("Số lượng=demand", "Mã hàng=item"),
    ),
    "Greek measures, wide": Export(
        "Μέγεθος",
        {"keep": "Μέγεθος=Πωλήσεις"},
        table(
            "Είδος|Μέγεθος|" + "|".join(map(str, WEEKS)),
            [("V", "Πωλήσεις", *SOLD), ("V", "Πρόβλεψη", *[60] * 52), ("V", "Απόθεμα", *EXTRA)],
        ),
        roles=("Είδος=item",),
    ),
    "Korean plan after the sales": Export(
        "구분",
        {"keep": "구분=실적"},
        table(
            "일자|품목|구분|수량",
            [
                *((week, "V", "실적", sold) for week, sold, _ in ROWS),
                *((WEEKS[-1] + datetime.timedelta(7 * k), "V", "계획", 70) for k in range(1, 9)),
            ],
        ),
        roles=("품목=item",),
    ),
    "Czech movement codes": Export(
        "Pohyb",
        {"keep": "Pohyb=601"},
        table(
            "Den|Zboží|Pohyb|Množství",
            (
                (week, "V", *line)
                for week, sold, extra in ROWS
                for line in [(601, sold), (641, 2 * extra)][: 1 + (extra % 3 == 0)]
            ),
        ),
        roles=("Množství=demand", "Zboží=item"),
    ),
    "Polish returns": Export(
        "Zwroty",
        {"role": "Zwroty=returns"},
        table("Dzień|Towar|Sztuk|Zwroty", ((week, "V", sold + extra, extra) for week, sold, extra in ROWS)),
        roles=("Sztuk=demand", "Towar=item"),
    ),
    "Danish credit notes, by their numbers": Export(
        "Bilag",
        {"subtract": "Bilag=*/KN/*"},
        table(
            "Dato|Vare|Bilag|Antal",
            (
                (week, "V", f"{week.year}/{kind}/{week:%j}", amount)
                for week, sold, extra in ROWS
                for kind, amount in ([("FA", sold + extra), ("KN", extra)] if extra > 25 else [("FA", sold)])
            ),
        ),
        roles=("Vare=item",),
    ),
    "Finnish reservations": Export(
        "Varattu",
        {"role": "items:Varattu=committed"},
        items=table("Nimike|Saldo|Varattu|Tulossa|Toimitusaika|Hinta", [("V", 210, 150, 0, 2, 4.35)]),
        roles=("items:Nimike=item", "items:Saldo=on_hand", "items:Tulossa=on_order", "items:Toimitusaika=lead_time"),
    ),
    "Romanian stock in two places": Export(
        "Gestiune",
        {"role": "items:Gestiune=place"},
        items=table("Reper|Gestiune|Stoc faptic", [("V", "Hala", 30), ("V", "Curte", 30)]),
        roles=("items:Reper=item", "items:Stoc faptic=on_hand"),
    ),
    "Thai receipts": Export(
        "รับแล้ว",
        {"role": "open-orders:รับแล้ว=received"},
        open_orders=table("เลขที่|สินค้า|จำนวน|รับแล้ว|กำหนดส่ง", [(680012, "V", 150, 130, "2025-07-07")]),
        roles=("open-orders:สินค้า=item", "open-orders:จำนวน=quantity", "open-orders:กำหนดส่ง=due"),
        coming=20,
    ),
    "Arabic closed lines": Export(
        "الحالة",
        {"drop": "open-orders:الحالة=مغلق"},
        open_orders=table(
            "الطلب|الصنف|الكمية|الموعد|الحالة",
            [("PO-7", "V", 170, "2025-07-07", "مغلق"), ("PO-9", "V", 20, "2025-07-07", "مفتوح")],
        ),
        roles=("open-orders:الصنف=item", "open-orders:الكمية=quantity", "open-orders:الموعد=due"),
        coming=20,
    ),
}


def ordered(export, **answers):
    roles = [*export.roles, *filter(None, [answers.pop("role", None)])]
    return order(export.sales, export.items, open_orders=export.open_orders, role=roles, **answers, **COSTS)


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_there_is_no_order_and_the_flawed_column_is_named(export):
    try:
        result = ordered(export)
        assert not result
        said = list(result.failures.values())
    except ValueError as error:
        said = [str(error)]
    assert any(export.flawed in text for text in said), said


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_one_answer_gives_the_flawless_order_and_no_warning(export):
    coming = table("item|quantity|due", [("V", export.coming, "2025-07-07")]) if export.coming else None
    result = ordered(export, **export.answers)
    assert (result.warnings, result.failures) == ((), {})
    assert result["V"] == order(SALES, ITEMS, open_orders=coming, **COSTS)["V"]
