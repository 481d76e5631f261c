"""What a model's edits reuse. An edit would otherwise cost mostly allocation."""

from weakref import WeakKeyDictionary

from emendo.editing.capture.answers import AnswerReader
from emendo.editing.capture.ordinary import OrdinaryFields
from emendo.editing.engine.detection import Detection
from emendo.editing.engine.model import Model
from emendo_client.v1.capture_pb2 import EditRecordResponse, MemberEdit

Buffers = tuple[AnswerReader, Detection]


class BufferPool:
    """It does not refer to its model, so both are freed once the model is no longer held."""

    def __init__(self, model: Model) -> None:
        self._schema = schema = model.schema
        self._steps = model.steps
        self._idle: list[Buffers] = []
        heading = EditRecordResponse(model=model.info.name, version=model.info.version)
        self.heading = heading.SerializeToString()
        self.record_fields = OrdinaryFields(schema, EditRecordResponse)
        self.member_fields = OrdinaryFields(schema, MemberEdit)

    def take(self, records: int) -> Buffers:
        """Return buffers that no other thread uses until they are given back."""
        try:
            if records == 1:
                return self._idle.pop()
        except IndexError:
            pass
        reader = AnswerReader(self._schema, records)
        return reader, Detection(self._schema, self._steps, reader.records)

    def give_back(self, buffers: Buffers) -> None:
        if len(buffers[0].records.keys) == 1:
            self._idle.append(buffers)


_pools: WeakKeyDictionary[Model, BufferPool] = WeakKeyDictionary()


def pool_of(model: Model) -> BufferPool:
    try:
        return _pools[model]
    except KeyError:
        return _pools.setdefault(model, BufferPool(model))
