"""Exported files: whatever is done to one, importing it refuses it or gives the very same model."""

import hashlib
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emendo
from emendo.store import exchange
from emendo.store import manifest as stored
from emendo.store.artefact import Kind
from emendo_client.errors import InvalidFile, NewerFormat
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.stored_pb2 import Manifest
from tests.server import survey


def new_client(tmp_path_factory):
    return emendo.local(f"sqlite:///{tmp_path_factory.mktemp('store') / 'store.db'}")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    client, table = new_client(tmp_path_factory), survey.table()
    for method, spec in (("FitModel", survey.spec), ("CalibrateWeights", survey.weights_spec)):
        client.transport.unary(method, survey.request(method, spec=spec("m"), table=table), None)
    return client


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """Only refused files are imported here, so it stays empty."""
    return new_client(tmp_path_factory)


def opened(source):
    store = source.transport.app.store
    manifest = store.manifest(Kind.MODEL, "m")
    return manifest, [store.chunk(manifest, number) for number in range(len(manifest.chunks))]


def file_of(manifest, chunks):
    """Write a file by the layout in docs/storage.md."""
    content = manifest.SerializeToString()
    sealed = hashlib.sha256(content).digest() + content
    return b"".join([b"\x89emendo\r\n\x1a\n", len(sealed).to_bytes(4, "little"), sealed, *chunks])


def test_the_file_has_the_documented_layout(source):
    assert source.export("m") == file_of(*opened(source))


def test_models_and_weight_sets_arrive_whole_and_may_arrive_twice(source, tmp_path_factory):
    other = new_client(tmp_path_factory)
    for kind in ("model", "weights", "model"):
        assert other.import_(source.export("m", kind=kind)).kind == kind
    assert other.edit("m", survey.WRONG) == source.edit("m", survey.WRONG)
    assert other.look_up_weight("m", "firm-3") == pytest.approx(3)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 3000)))
def test_a_file_may_be_cut_into_pieces_anywhere(source, cuts):
    content = source.export("m")
    pieces = [content[start:stop] for start, stop in pairwise([0, *sorted(cuts), len(content)])]
    assert stored.manifest_of(exchange.parse(pieces)) == opened(source)[0]


@settings(max_examples=100)
@given(st.data())
def test_a_file_with_bytes_changed_lost_or_added_is_refused(source, target, data):
    content = source.export("m")
    start = data.draw(st.integers(0, 60) | st.integers(0, len(content)))
    stop = data.draw(st.integers(start, start + 3) | st.just(len(content)))
    damaged = content[:start] + data.draw(st.binary(max_size=3)) + content[stop:]
    if damaged != content:
        with pytest.raises(InvalidFile):
            target.import_(damaged)
    assert target.list_stored() == []


SIZES = st.sampled_from([0, 1, 7, 2**31, 2**63, 2**64 - 1])
ARRAY_FIELDS = {
    "name": st.text(max_size=3),
    "type": st.sampled_from(["|O", "<f8", "<i2", "|S0", "|S999999", "<U4", "V", "", "f8,f8"]),
    "shape": st.lists(SIZES, max_size=3) | st.just([1] * 70),
    "offset": SIZES,
}
MANIFEST_FIELDS = {
    "kind": st.sampled_from(["", "weights", "table"]),
    "name": st.text(max_size=3),
    "version": st.sampled_from(["", "0" * 16, "../x"]),
    "summary": st.binary(max_size=8),
}


@settings(max_examples=150)
@given(st.data())
@pytest.mark.full
def test_an_edited_manifest_is_refused_although_its_checksums_hold(source, target, data):
    original, chunks = opened(source)
    manifest = Manifest.FromString(original.SerializeToString())
    part, fields = manifest, MANIFEST_FIELDS
    if data.draw(st.booleans()):
        part, fields = data.draw(st.sampled_from(list(manifest.arrays))), ARRAY_FIELDS
    field = data.draw(st.sampled_from(sorted(fields)))
    part.ClearField(field)
    part.MergeFrom(type(part)(**{field: data.draw(fields[field])}))
    if manifest != original:
        with pytest.raises((InvalidFile, NewerFormat)):
            target.import_(file_of(manifest, chunks))
    assert target.list_stored() == target.list_stored(kind="weights") == []


def test_edited_arrays_are_refused_although_their_checksums_hold(source, target):
    manifest, chunks = opened(source)
    chunks[0] = bytes(len(chunks[0]))
    manifest.chunks[0].checksum = hashlib.sha256(chunks[0]).digest()
    for client, cause in ((target, "altered"), (source, "other contents")):
        with pytest.raises(InvalidFile, match=cause):
            client.import_(file_of(manifest, chunks))


def test_an_option_of_a_later_release_is_not_ignored(source, target):
    manifest, chunks = opened(source)
    info = ModelInfo.FromString(manifest.summary)
    info.spec.steps[0].MergeFromString(b"\xf8\x7f\x01")  # field 2047 = 1
    manifest.summary = info.SerializeToString()
    with pytest.raises(NewerFormat):
        target.import_(file_of(manifest, chunks))
