"""Progress bars, on a screen and in a log file."""

import io
import sys

import pytest

from hierbayes.numerics.machine import progress_bar


class Screen(io.StringIO):
    def isatty(self):
        return True


def an_hours_output(stream, show, monkeypatch):
    """What a bar writes if it is updated every second, by a clock that we move."""
    seconds = 0.0
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr("tqdm.std.time", lambda: seconds)
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar("Work", 3600, show) as bar:
        for _ in range(3600):
            seconds += 1
            bar.update()
    return stream.getvalue()


@pytest.mark.parametrize("show", [None, True])
def test_a_log_file_gets_a_few_lines(show, monkeypatch):
    text = an_hours_output(io.StringIO(), show, monkeypatch)
    lines = text.strip().splitlines()
    assert 5 < len(lines) < 15
    assert all(line.startswith("Work: ") for line in lines)
    assert "100%" in lines[-1]


def test_a_screen_gets_one_line_that_is_redrawn(monkeypatch):
    text = an_hours_output(Screen(), None, monkeypatch)
    assert text.count("\r") > 3000
    assert text.count("\n") == 1
