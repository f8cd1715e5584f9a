"""Builds the manual: sphinx-build -W docs build/site. Neither the build nor the site needs a network."""

import csv
import itertools
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from typer.testing import CliRunner

import corrlot_env
from evaluation import cli

project = "CorrLot"
release = corrlot_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # docstrings put code in single backticks, as Markdown does
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["torch", "stable_baselines3"]
napoleon_custom_sections = [("Attributes", "params_style")]  # so that several may share a line

html_theme = "furo"
html_title = f"CorrLot {release}"
html_show_copyright = False
html_math_renderer = "mathml"


def inline_math(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def display_math(writer, node):
    writer.body.append(
        f'<div style="overflow-x: auto; padding: 0.4em 0">{convert(node.astext(), display="block")}</div>'
    )
    raise nodes.SkipNode


def help_texts():
    """Yields a section with each command's help."""
    for words in ([], *([command.name] for command in cli.app.registered_commands)):
        text = CliRunner().invoke(cli.app, [*words, "--help"], prog_name="corrlot", terminal_width=88).stdout
        yield f"## {' '.join(['corrlot', *words])}\n\n```text\n{text}```"


def result_tables():
    """Yields a section for each suite of results.csv, with the columns that the suite fills."""
    rows = csv.DictReader((Path(__file__).parent / "results.csv").read_text("utf-8").splitlines())
    for suite, group in itertools.groupby(rows, lambda row: row.pop("suite")):
        own = list(group)
        columns = [column for column in own[0] if any(row[column] for row in own)]
        lines = [columns, ["---", *["--:"] * (len(columns) - 1)], *([row[key] for key in columns] for row in own)]
        published = [corrlot_env.load_problem(f"{suite}/{row['problem']}").published for row in own if row["published"]]
        yield f"### {suite}"
        yield from sorted({f"Published by {one.source}: {one.note}." for one in published})
        yield "\n".join(f"| {' | '.join(line)} |" for line in lines)


def add_generated_sections(app, page, source):
    if sections := {"reference/command-line": help_texts, "results": result_tables}.get(page):
        source[0] = "\n\n".join([source[0], *sections()])


def setup(app):
    app.connect("source-read", add_generated_sections)
    app.add_html_math_renderer("mathml", (inline_math, None), (display_math, None))
