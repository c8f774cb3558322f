import logging

import pytest


@pytest.fixture
def warnings_given(caplog, monkeypatch):
    """Gives the warnings so far, even if a command has sent the package's log elsewhere."""
    monkeypatch.setattr(logging.getLogger("batdl"), "propagate", True)
    return lambda: "\n".join(r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)
