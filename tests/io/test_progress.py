import io
import sys
import threading

from rpo_opt import Progress
from rpo_opt.io import progress


def test_a_log_gets_lines_with_the_best_plan_the_bound_and_the_gap(monkeypatch):
    shown = threading.Event()

    class Log(io.StringIO):
        def write(self, text):
            if "best 8 m/s   bound 6 m/s   gap 25%\n" in text:
                shown.set()
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Log())
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    with progress.progress_display("m/s") as update:
        update(Progress(1, 8, 6))
        assert shown.wait(60)
