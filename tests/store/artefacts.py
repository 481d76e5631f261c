"""Small artefacts, and a way to damage stored ones behind the store's back."""

import sqlite3
from contextlib import closing

import numpy as np
import redis

from emendo.store.artefact import Artefact, Kind, version_of
from emendo_client.v1.weights_pb2 import WeightSetInfo, WeightsSpec


def artefact(name="retail", number=0, kind=Kind.MODEL, **arrays):
    arrays = {"number": np.asarray(number), **arrays}
    version = version_of(WeightsSpec(name=name), arrays)
    summary = WeightSetInfo(name=name, version=version).SerializeToString()
    return Artefact(kind, name, version, summary, arrays)


def load(store, kind, reference):
    manifest = store.manifest(kind, reference)
    arrays = store.arrays(manifest)
    return Artefact(kind, manifest.name, manifest.version, manifest.summary, arrays)


def pinned(stored):
    return f"{stored.name}@{stored.version}"


def overwrite(url, name, version, part, content, kind="model"):
    """Replace a part, or with `content` None remove it, by the layout in docs/storage.md."""
    if url.startswith("sqlite"):
        where = "WHERE kind = ? AND name = ? AND version = ? AND number = ?"
        action = "DELETE FROM parts" if content is None else "UPDATE parts SET content = ?"
        values = [*([] if content is None else [content]), kind, name, version, part]
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as db, db:
            assert db.execute(f"{action} {where}", values).rowcount == 1
        return
    address, _, prefix = url.partition("?prefix=")
    key = f"{prefix or 'emendo'}:{kind}:parts:{name}:{version}"
    with redis.from_url(address) as client:
        assert client.hdel(key, part) == 1
        if content is not None:
            client.hset(key, part, content)
