"""Builds the manual: sphinx-build -W docs build/site. Neither the build nor the site needs a network."""

from docutils import nodes
from latex2mathml.converter import convert

import corrlot_env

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


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (display_math, None))
