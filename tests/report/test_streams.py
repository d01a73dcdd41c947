"""Tables written to buffers and pipes, and a standard error that is no real stream."""

import io
import os
import sys
import types
import zipfile

import pytest

from robmeans.cli.outputs import check_targets
from robmeans.core.errors import RobmeansError
from robmeans.core.progress import Progress
from tests.report.made_up import made_up

on_unix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such paths")


@pytest.mark.parametrize("method", ["to_text", "to_html", "to_markdown", "to_latex"])
def test_text_goes_to_either_kind_of_buffer(method):
    write, text, binary = getattr(made_up(), method), io.StringIO(), io.BytesIO()
    assert write(text) == write(binary) == text.getvalue() == binary.getvalue().decode()


@pytest.mark.parametrize(
    ("method", "part"), [("to_excel", "xl/sharedStrings.xml"), ("to_docx", "word/document.xml")]
)
def test_documents_need_a_binary_buffer(method, part):
    write = getattr(made_up(), method)
    write(binary := io.BytesIO())
    assert b"Step-down tests" in zipfile.ZipFile(binary).read(part)
    with pytest.raises(RobmeansError, match="BytesIO"):
        write(io.StringIO())


def test_what_cannot_be_written_to():
    (closed := io.StringIO()).close()
    for target in (closed, 3):
        with pytest.raises(RobmeansError, match="Give a path"):
            made_up().to_text(target)


@on_unix
def test_a_named_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "table.tex")
    check_targets([str(pipe)], [".tex"], None)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert made_up().to_latex(pipe) == reader.read().decode()
    assert pipe.is_fifo()


@on_unix
def test_standard_output_keeps_what_stands_around_the_table(capfd):
    print("before")
    table = made_up().to_text("/dev/stdout")
    print("after")
    assert capfd.readouterr().out == f"before\n{table}after\n"


@pytest.mark.parametrize("wanted", [None, True])
@pytest.mark.parametrize("is_absent", [False, True])
def test_progress_needs_no_real_standard_error(monkeypatch, wanted, is_absent):
    written = []
    stream = None if is_absent else types.SimpleNamespace(write=written.append)
    monkeypatch.setattr(sys, "stderr", stream)
    with Progress(wanted) as progress:
        progress.start("Drawing", 2)
        progress.advance()
    assert ("Drawing" in "".join(written)) == bool(wanted and stream)
