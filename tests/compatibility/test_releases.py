"""What every release stored and offered still works. See release.py."""

import io
import json
import shutil
from contextlib import ExitStack

import pandas as pd
import pytest

import emendo
from emendo.steps import registry
from emendo.store.artefact import FORMAT
from emendo.store.manifest import read_manifest
from tests.compatibility.release import HERE, read, results, surface
from tests.processes import redis_server

RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))
releases = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def opened(release, form, scratch, stack):
    if form == "redis":
        shutil.copy(release / "dump.rdb", scratch)
        return emendo.local(
            stack.enter_context(redis_server("appendonly no", f"dir {scratch}")).url
        )
    if form == "sqlite":
        shutil.copy(release / "store.db", scratch)
    client = emendo.local(f"sqlite:///{scratch / 'store.db'}")
    for path in release.glob("*.emendo") if form == "exported" else ():
        client.import_(path.read_bytes())
    return client


@releases
@pytest.mark.parametrize("form", ["sqlite", "redis", "exported"])
def test_stored_models_and_weights_give_the_results_that_they_gave(release, form, tmp_path):
    with ExitStack() as stack, opened(release, form, tmp_path, stack) as client:
        found = results(client, release)
    every = {path.name for path in (release / "results").iterdir()}
    assert found.keys() == (every if form == "sqlite" else {"tree.csv", "weights.csv"})
    for name, table in found.items():
        then, now = read(release / "results" / name), read(io.StringIO(table.to_csv(index=False)))
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-9, atol=1e-12, obj=name)


@releases
def test_an_imported_version_keeps_its_format_and_a_refit_is_newer(release, tmp_path):
    def format_of(exported):
        return read_manifest(exported[15 : 15 + int.from_bytes(exported[11:15], "little")]).format

    then = (release / "tree.emendo").read_bytes()
    with opened(release, "exported", tmp_path, None) as client:
        assert client.export("tree") == then
        client.fit(client.get_model("tree").spec, read(release / "firms.csv"))
        assert format_of(client.export("tree")) == FORMAT >= max(format_of(then), 2)


def test_every_method_and_imputation_has_a_stored_model(tmp_path):
    stored = set()
    for release in RELEASES:
        (scratch := tmp_path / release.name).mkdir()
        with opened(release, "sqlite", scratch, None) as client:
            steps = (s for h in client.list_stored() for s in client.get_model(h.name).steps)
            for step in steps:
                stored.add(registry.detector_class(step.method))
                if step.imputation != "none":
                    stored.add(registry.imputer_class(step.method, step.imputation))
    for method in registry.METHODS:
        assert registry.detector_class(method) in stored
        for imputation in registry.imputations_of(method):
            assert registry.imputer_class(method, imputation) in stored


@releases
def test_every_public_name_parameter_command_and_flag_remains(release):
    now = surface()
    for name, parameters in json.loads((release / "surface.json").read_text()).items():
        assert name in now and now[name][: len(parameters)] == parameters, name
