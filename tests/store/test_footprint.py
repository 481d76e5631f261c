import gc
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from emendo.app.context import App
from emendo.store.artefact import Kind, Reference
from emendo.store.footprint import footprint
from emendo.store.location import open_store

RELEASED = Path(__file__).parents[1] / "compatibility" / "0.1.0" / "store.db"


@pytest.fixture
def released(tmp_path):
    return open_store(str(shutil.copy(RELEASED, tmp_path)))


def test_an_array_counts_once_however_many_views_and_closures_hold_it():
    values = np.zeros(100_000)
    assert footprint([values[:5], values[5:], lambda: values]) == pytest.approx(8e5, rel=0.01)


@pytest.mark.parametrize("name", ["automatic", "census", "rules"])
def test_a_model_counts_for_at_least_what_python_allocated_for_it(released, name):
    App(released).models.get(name)  # so that imports are not counted
    tracemalloc.start()
    try:
        app = App(released)
        app.models.get(name)
        gc.collect()
        allocated, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # The count also has the parsed messages, which tracemalloc cannot see.
    unseen = 12 * released.manifest(Kind.MODEL, name).ByteSize()
    assert allocated <= app.models.size() <= 1.5 * allocated + unseen


def test_every_model_of_the_first_release_can_be_written_back_unchanged(released):
    app = App(released)
    for history in released.listing(Kind.MODEL):
        app.models.get(history.name)
        assert app.models.copy(Reference(history.name, history.published))
