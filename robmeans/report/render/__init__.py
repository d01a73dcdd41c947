"""A table as text, HTML, LaTeX or Markdown."""

from robmeans.report.render.fitting import wrap
from robmeans.report.render.html import render_html
from robmeans.report.render.latex import render_latex
from robmeans.report.render.markdown import render_markdown
from robmeans.report.render.text import fits_one_band, render_text

__all__ = ["fits_one_band", "render_html", "render_latex", "render_markdown", "render_text", "wrap"]
