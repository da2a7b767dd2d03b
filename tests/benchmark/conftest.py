import pytest


@pytest.fixture
def no_files(monkeypatch):
    """Leave out the report's tables and figures, which take longer than a small run."""
    monkeypatch.setattr("gym_typemating.benchmark.run.render_all", lambda plan, report: [])
