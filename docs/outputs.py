"""Rewrite each block of printed output in the manual, by running the examples above it."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"^```(python|text)\n(.*?)^```", re.S | re.M)


def with_fresh_output(page: str) -> str:
    """Give the page with each text block set to what was printed since the one before."""
    names: dict[str, Any] = {}
    printed: list[str] = []

    def refreshed(block: re.Match[str]) -> str:
        if block[1] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(block[2], names)
            printed.extend(line.rstrip() for line in stream.getvalue().rstrip().splitlines())
            return block[0]
        lines, printed[:] = printed.copy(), []
        return "\n".join(["```text", *lines, "```"])

    return BLOCK.sub(refreshed, page)


if __name__ == "__main__":
    for path in sorted(Path(__file__).resolve().parent.glob("*.md")):
        text = path.read_text(encoding="utf-8")
        if "print(" in text and "```text" in text:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                path.write_text(with_fresh_output(text), encoding="utf-8")
