"""What every call works with: the store, what is loaded from it, and the limits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emendo.store.artefact import Kind
from emendo.store.cache import Arrays, Cache
from emendo.store.restoring import Restorer
from emendo.store.store import Store
from emendo_client.errors import NewerFormat
from emendo_client.v1.model_pb2 import ModelInfo
from emendo_client.v1.stored_pb2 import Manifest
from emendo_client.v1.weights_pb2 import WeightSetInfo

if TYPE_CHECKING:
    from emendo.editing.engine.model import Model


@dataclass(frozen=True)
class AppLimits:
    """The most rows and columns in one call's table, and the bytes of models held in memory."""

    rows: int = 200_000_000
    columns: int = 10_000
    cache_bytes: int = 1 << 30


class App:
    """`models.get(reference)` gives a Model, and `weight_sets.get(reference)` a Manifest.

    A name that another process moves is followed within `max_age` seconds. With `warm`, a model's
    kernels are compiled before anyone gets it.
    """

    def __init__(
        self, store: Store, limits: AppLimits | None = None, max_age: float = 1, warm: bool = False
    ) -> None:
        self.store = store
        self.limits = limits or AppLimits()
        self._warm = warm
        capacity = self.limits.cache_bytes
        self.models: Cache[Model] = Cache(store, Kind.MODEL, self._load_model, capacity, max_age)
        self.weight_sets: Cache[Manifest] = Cache(
            store, Kind.WEIGHTS, lambda manifest, _: manifest, capacity, max_age
        )
        self.restorer = Restorer(store, lambda kind, pinned: self.cache(kind).copy(pinned))

    def cache(self, kind: Kind) -> Cache[Any]:
        return self.models if kind is Kind.MODEL else self.weight_sets

    def _load_model(self, manifest: Manifest, arrays: Arrays) -> "Model":
        from emendo.editing.engine.model import Model

        info = ModelInfo.FromString(manifest.summary)
        require_known_options(info)
        model = Model.load(info, arrays)
        if self._warm:
            from emendo.app.warm_up import exercise

            exercise(model)
        return model


def require_known_options(info: ModelInfo | WeightSetInfo) -> None:
    """Refuse a spec with options of a later release, which this one would silently ignore."""
    size = info.spec.ByteSize()
    info.spec.DiscardUnknownFields()
    if info.spec.ByteSize() != size:
        raise NewerFormat(
            f'"{info.name}@{info.version}" uses an option of a later release. Upgrade emendo.'
        )
