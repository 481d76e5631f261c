"""The tables that a command writes."""

from collections.abc import Iterable

from emendo.cli.files import formats
from emendo.cli.files.data_file import DataFile
from emendo.cli.outputs import Outputs


class TableOutputs(Outputs):
    def __init__(self, *names: str | None, spared: Iterable[str | None] = ()) -> None:
        super().__init__(*names, spared=spared)
        for name in self.names:
            formats.check_writable(name)

    def write(self, table: DataFile) -> None:
        formats.write(table, self[table.name])
