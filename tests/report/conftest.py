import pytest


@pytest.fixture
def small_batches(monkeypatch):
    """Make a small file span several batches."""
    monkeypatch.setattr("emendo.report.tallies.file.MOST_ROWS_AT_ONCE", 700)
