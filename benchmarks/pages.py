"""Writing measured tables into the docs, between a named comment and <!-- end -->."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def fill_page(name: str, blocks: dict[str, str]) -> None:
    page = ROOT / "docs" / name
    text = page.read_text(encoding="utf-8")
    for marker, block in blocks.items():
        before, after = re.split(f"<!-- {marker} -->.*?<!-- end -->", text, maxsplit=1, flags=re.S)
        text = f"{before}<!-- {marker} -->\n\n{block}\n\n<!-- end -->{after}"
    page.write_text(text, encoding="utf-8")
