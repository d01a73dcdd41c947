"""The site. Its source is the repository itself, so that one link serves both."""

from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import robmeans

project, version = "robmeans", robmeans.__version__
author = "The robmeans developers"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # excerpts would need a web server

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/*", "data/*.md", "vignettes/*"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
nb_execution_mode = "off"  # the tests run the notebooks
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"robmeans {version}"
html_static_path = html_css_files = ["site.css"]
html_math_renderer = "mathml"

SECTIONS = {
    "Start": ["tutorial", "ideas", "estimands", "study", "translating"],
    "Guides": [
        "planning", "experiments", "difference-in-differences", "instruments", "firm-panel",
        "fund-alphas",
        "models", "zeros", "../vignettes/README",
    ],
    "Reference": [
        "formulas", "designs", "coefficients", "resampling", "results", "tables", "plots",
        "command-line", "files", "../data/README", "api", "reference", "limits", "upgrading",
    ],
    "Evidence": ["methods", "regression", "study-tables", "speed"],
    "Maintainers": ["architecture", "../CONTRIBUTING"],
}  # fmt: skip


def _toctree(pages: list[str], option: str) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", option, "", *pages, "```\n"])


def _add_navigation(app, name: str, source: list[str]) -> None:
    """In the pages themselves, a repository browser would show these directives as code."""
    if name == root_doc:
        for caption, pages in SECTIONS.items():
            source[0] += _toctree([f"docs/{page}" for page in pages], f":caption: {caption}")
    elif name == "vignettes/README":
        source[0] += _toctree(["0*"], ":glob:")


def _write_mathml(writer, node: nodes.Element) -> None:
    """Browsers set MathML themselves, with no script or font to fetch."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f"<div class='formula'>{convert(node.astext(), display='block')}</div>")
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_index(app, error: Exception | None) -> None:
    redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(redirect)


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _write_index)
