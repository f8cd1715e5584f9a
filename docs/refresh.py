"""Writes each tutorial as a notebook.

python docs/refresh.py
"""

from pathlib import Path

import jupytext

DOCS = Path(__file__).resolve().parent
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(tutorial):
    made = jupytext.reads(tutorial.read_text("utf-8"), "md")
    made.metadata = {"kernelspec": KERNEL}
    for number, cell in enumerate(made.cells):
        cell.id = str(number)
    return jupytext.writes(made, "ipynb") + "\n"


def contents():
    return {page.with_suffix(".ipynb"): notebook(page) for page in DOCS.glob("tutorials/*.md")}


if __name__ == "__main__":
    for path, text in contents().items():
        path.write_text(text, "utf-8")
