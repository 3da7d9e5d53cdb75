"""Progress is a bar on a terminal, and a few whole lines in a log."""

import io
import sys
from types import SimpleNamespace

from wg_dolfinx.cli.progress import progress


def test_a_log_gets_few_lines_with_the_time_left(monkeypatch, capsys):
    now = 0  # seconds, on a clock that the test moves
    monkeypatch.setattr("wg_dolfinx.cli.progress.time", SimpleNamespace(monotonic=lambda: now))
    with progress("solve", total=600) as update:
        now += 30  # set-up, which says nothing of the time left
        for completed in range(1, 601):
            now += 1
            update(completed)

    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert out == ""
    assert lines[0] == "solve: 0%, 0:09:57 left"
    assert lines[-1] == "solve: 100%, done in 0:10:30"
    assert 10 <= len(lines) <= 30


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")

    # Rich would take the brackets for its own markup.
    with progress("case [bold]", total=4) as update:
        update(1)
    assert "case [bold]" in terminal.getvalue()
    assert "25%" in terminal.getvalue()
