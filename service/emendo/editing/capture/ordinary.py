"""Encode the verdicts on ordinary answers, which are nearly all of a reply.

Setting a message's fields one by one from Python takes longer than judging the answer. So each
variable's verdict is encoded once with placeholders, and an edit only packs its numbers into that.
"""

import math
import struct
from collections.abc import Callable, Iterable
from functools import partial

from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.records.states import State
from emendo.steps.findings import Verdict
from emendo_client.v1.capture_pb2 import EditRecordResponse, FieldEdit, MemberEdit

_ORDINARY, _OUTLIER, _MANUAL = Verdict.ORDINARY.value, Verdict.OUTLIER.value, State.MANUAL.value
# No text in UTF-8 holds these bytes. The numbers are in the order of their fields.
_PLACEHOLDERS = [b"\xff" * 6 + bytes([k, 0x40]) for k in range(4)]
_SCORE, _ANSWER, _LOW, _HIGH = struct.unpack("<4d", b"".join(_PLACEHOLDERS))


class OrdinaryFields:
    """The encoded entries of `fields`, in one kind of message."""

    def __init__(self, schema: Schema, message: type[EditRecordResponse | MemberEdit]) -> None:
        self._schema, self._message = schema, message
        self._numbers: dict[int, tuple[Callable[..., bytes], bytes, bytes, bytes]] = {}
        self._changeable: list[bool] = schema.changeable.tolist()
        self._coded: set[int] = set()
        self._codes: dict[tuple[int, float], tuple[Callable[..., bytes], bytes]] = {}
        for j, kind in enumerate(schema.types):
            if schema.changeable[j] and kind.has_levels:
                self._coded.add(j)
            elif schema.changeable[j] and kind.is_summable:
                field = FieldEdit(checked=True, score=_SCORE, low=_LOW, high=_HIGH)
                field.suggested.number_value = _ANSWER
                pack, (a, b, c, _) = self._template(j, field, _PLACEHOLDERS)
                self._numbers[j] = pack, a, b, c

    def encode(
        self, work: WorkingCopy, row: int, positions: Iterable[int], settled: bool
    ) -> tuple[bytes, list[int]]:
        """Return the entries of the answers that need no remark, and the other positions.

        A variable that is never edited gets no entry, unless its answer is flagged.
        """
        found, numbers, entries, others = work.found, self._numbers, [], []
        verdicts, notes, values = found.verdict.item, found.notes.item, work.values.item
        scores, lows, highs = found.score.item, found.low.item, found.high.item
        first = row * work.values.shape[1]
        for j in positions:
            cell = first + j
            if (verdict := verdicts(cell)) == _ORDINARY and not notes(cell):
                value, score, low, high = values(cell), scores(cell), lows(cell), highs(cell)
                if score == score and (settled or _stands(work, cell, value)):
                    if j in numbers and -math.inf < low <= value <= high < math.inf:
                        pack, a, b, c = numbers[j]
                        entries.append(pack(score, a, value, b, low, c, high))
                        continue
                    if j in self._coded and value >= 0 and low != low and high != high:
                        pack, end = self._codes.get((j, value)) or self._code(j, value)
                        entries.append(pack(score) + end)
                        continue
            if verdict >= _OUTLIER or self._changeable[j]:
                others.append(j)
        return b"".join(entries), others

    def _code(self, j: int, level: float) -> tuple[Callable[..., bytes], bytes]:
        field = FieldEdit(checked=True, score=_SCORE)
        field.suggested.string_value = self._schema.types[j].text(level)
        pack, (end,) = self._template(j, field, _PLACEHOLDERS[:1])
        self._codes[j, level] = pack, end
        return pack, end

    def _template(
        self, j: int, field: FieldEdit, placeholders: list[bytes]
    ) -> tuple[Callable[..., bytes], list[bytes]]:
        """Return what packs an entry up to its last number, and the bytes after each number."""
        entry = {self._schema.variables[j].name: field}
        rest, parts = self._message(fields=entry).SerializeToString(), []
        for placeholder in placeholders:
            part, rest = rest.split(placeholder)
            parts.append(part)
        layout = struct.Struct("<" + "".join(f"{len(part)}sd" for part in parts))
        return partial(layout.pack, parts[0]), [*parts[1:], rest]


def _stands(work: WorkingCopy, cell: int, value: float) -> bool:
    return bool(work.states.item(cell) <= _MANUAL and value == work.records.values.item(cell))
