"""The 90 instances of Xiang, Rossi, Martin-Barragan and Tarim, with the costs that they published."""

import csv
from pathlib import Path
from typing import Any

# The paper prints EMP1 to EMP4 at half these values; docs/paper.md gives the evidence for the correction.
PATTERNS = {
    "LCY1": [15, 16, 15, 14, 11, 7, 6, 3],
    "LCY2": [3, 6, 7, 11, 14, 15, 16, 15],
    "SIN1": [15, 4, 4, 10, 18, 4, 4, 10],
    "SIN2": [12, 7, 7, 10, 13, 7, 7, 12],
    "STA": [10, 10, 10, 10, 10, 10, 10, 10],
    "EMP1": [5, 15, 26, 44, 24, 15, 22, 10],
    "EMP2": [4, 23, 28, 50, 39, 26, 19, 32],
    "EMP3": [11, 14, 7, 11, 16, 31, 11, 48],
    "EMP4": [18, 6, 22, 22, 51, 54, 22, 21],
}


def _rows() -> list[dict[str, str]]:
    return list(csv.DictReader(Path(__file__).with_name("paper.csv").read_text("utf-8").splitlines()))


def tables() -> dict[str, dict[str, Any]]:
    return {
        row["name"]: {
            "fixed_cost": float(row["K"]),
            "unit_cost": float(row["c"]),
            "holding_cost": 1.0,
            "penalty_cost": float(row["b"]),
            "demand": {
                "kind": "mvn",
                "mean": PATTERNS[row["pattern"]],
                "cv": float(row["cv"]),
                "rho": float(row["rho"]),
            },
        }
        for row in _rows()
    }


def published_costs() -> dict[str, float]:
    """The paper's expected cost of the receding-horizon policy on each instance."""
    return {row["name"]: float(row["published_rhc"]) for row in _rows()}
