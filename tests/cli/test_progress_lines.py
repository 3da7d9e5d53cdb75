import io
import sys
from types import SimpleNamespace

from wg_dolfinx.cli import progress as module


def test_a_log_gets_few_lines_with_the_time_left(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now))
    with module.progress("solve", 600) as update:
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
    with module.progress("case [bold]", 4) as update:
        update(1)
    assert "case [bold]" in terminal.getvalue()
    assert "25%" in terminal.getvalue()
