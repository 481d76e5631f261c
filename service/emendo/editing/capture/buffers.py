"""Reusable buffers for single-record edits, which would otherwise cost mostly allocation."""

from weakref import WeakKeyDictionary

from emendo.editing.capture.answers import AnswerReader
from emendo.editing.engine.detection import Detection
from emendo.editing.engine.model import Model

Buffers = tuple[AnswerReader, Detection]

_idle: WeakKeyDictionary[Model, list[Buffers]] = WeakKeyDictionary()


def take(model: Model, members: int) -> Buffers:
    """Return buffers that no other thread uses until they are given back."""
    try:
        if members == 1:
            return _idle[model].pop()
    except LookupError:
        pass
    reader = AnswerReader(model.schema, members)
    return reader, Detection(model.schema, model.steps, reader.records)


def give_back(model: Model, buffers: Buffers) -> None:
    if len(buffers[0].records) == 1:
        _idle.setdefault(model, []).append(buffers)
