import io
import sys
import threading

import pytest

from bayes_cq.support import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_wait_is_shown_and_wiped_even_if_it_is_interrupted(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with pytest.raises(KeyboardInterrupt), progress.waiting("Fitting"):
        progress.stage("round 3")
        raise KeyboardInterrupt
    *_, last, wiped, end = terminal.getvalue().split("\r")
    assert last.startswith("Fitting: round 3 (")
    assert (wiped, end) == (" " * len(last), "")


def test_a_pipe_is_told_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    threads = threading.active_count()
    with progress.waiting("Fitting"):
        progress.say_compiling.__wrapped__()
        assert threading.active_count() == threads
    assert capsys.readouterr().err == ""
