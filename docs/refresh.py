"""Writes what the manual copies from elsewhere: the command's help, and each tutorial as a notebook.

python docs/refresh.py
"""

from pathlib import Path

import jupytext
from typer.testing import CliRunner

from evaluation.cli import app

DOCS = Path(__file__).resolve().parent
MARK = "<!-- docs/refresh.py writes the rest of this page. -->"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def command_page():
    sections = [(DOCS / "reference/command-line.md").read_text("utf-8").partition(MARK)[0] + MARK]
    for words in ([], *([command.name] for command in app.registered_commands)):
        text = CliRunner().invoke(app, [*words, "--help"], prog_name="corrlot", terminal_width=88).stdout
        sections.append(f"## {' '.join(['corrlot', *words])}\n\n```text\n{text}```")
    return "\n\n".join(sections) + "\n"


def notebook(tutorial):
    made = jupytext.reads(tutorial.read_text("utf-8"), "md")
    made.metadata = {"kernelspec": KERNEL}
    for number, cell in enumerate(made.cells):
        cell.id = str(number)
    return jupytext.writes(made, "ipynb") + "\n"


def contents():
    notebooks = {page.with_suffix(".ipynb"): notebook(page) for page in DOCS.glob("tutorials/*.md")}
    return {DOCS / "reference/command-line.md": command_page(), **notebooks}


if __name__ == "__main__":
    for path, text in contents().items():
        path.write_text(text, "utf-8")
