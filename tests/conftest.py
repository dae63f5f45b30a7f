import signal

import pytest


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with Ctrl-C ignored, which the tests would inherit."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def faceted(monkeypatch):
    """Leave a tour's plan on the search's polytopes, where it is the optimum of the tour's model."""
    from rpo_opt.missions.tour.correction import finishing

    monkeypatch.setattr(finishing, "approximations", lambda _: [])
