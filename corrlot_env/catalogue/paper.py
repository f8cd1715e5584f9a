"""The 90 instances of Xiang, Rossi, Martin-Barragan and Tarim, with the costs that they published."""

import csv
from pathlib import Path
from typing import Any

# The paper prints EMP1 to EMP4 at half these values; docs/explanation/paper.md gives the evidence for the correction.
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

# The gaps that the paper states, in percent: mean, median and worst; and by setting, median and IQR.
PUBLISHED_GAPS = {"static-rs": ("0.79", "", "7.45"), "rhc": ("0.16", "0.07", "3.02")}
PUBLISHED_PIVOT = {
    "pattern": {
        **{"LCY1": "0.08 0.08", "LCY2": "0.09 0.03", "SIN1": "0.07 0.05", "SIN2": "0.05 0.05", "STA": "0.09 0.07"},
        **{"EMP1": "0.08 0.07", "EMP2": "0.09 0.20", "EMP3": "0.05 0.04", "EMP4": "0.07 0.08"},
    },
    "K": {"150": "0.08 0.07", "300": "0.07 0.06"},
    "c": {"0": "0.08 0.03", "1": "0.07 0.07"},
    "b": {"5": "0.08 0.06", "10": "0.07 0.07", "20": "0.08 0.05"},
    "cv": {"0.1": "0.07 0.06", "0.2": "0.08 0.07"},
    "rho": {"-0.75": "0.08 0.05", "-0.25": "0.07 0.06", "0.25": "0.07 0.09", "0.75": "0.08 0.11"},
    "all": {"": "0.07 0.01"},
}


def _rows() -> list[dict[str, str]]:
    return list(csv.DictReader(Path(__file__).with_name("paper.csv").read_text("utf-8").splitlines()))


def suite() -> dict[str, dict[str, Any]]:
    return {
        row["name"].removeprefix("paper/"): {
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
    """Returns the paper's expected cost of the receding-horizon policy on each instance."""
    return {row["name"]: float(row["published_rhc"]) for row in _rows()}
