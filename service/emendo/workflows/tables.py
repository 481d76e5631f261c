"""The tables that a command writes."""

from collections.abc import Iterable

from emendo.formats import opening
from emendo.formats.data_file import DataFile
from emendo.formats.outputs import Outputs


class TableOutputs(Outputs):
    def __init__(self, *names: str | None, spared: Iterable[str | None] = ()) -> None:
        super().__init__(*names, spared=spared)
        for name in self.names:
            opening.check_writable(name)

    def write(self, table: DataFile) -> None:
        opening.write(table, self[table.name])
