"""Rendering of a table as text, HTML, LaTeX, Markdown, Word or Excel."""

from robmeans.report.render.excel import FORMULA_STARTS, render_workbook
from robmeans.report.render.html import render_html
from robmeans.report.render.latex import render_latex, render_notebook_latex
from robmeans.report.render.markdown import render_markdown
from robmeans.report.render.measure import header_lines, wrap
from robmeans.report.render.text import has_room, render_text
from robmeans.report.render.word import render_docx
