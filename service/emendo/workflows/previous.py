"""Last period's edited file, joined to this period's records by id."""

from collections.abc import Mapping
from typing import Any

from emendo.formats.data_file import Array
from emendo.formats.listener import Listener
from emendo.formats.lookup import Lookup
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.workflows.tables import opened
from emendo_client.columns import Suffix
from emendo_client.errors import InvalidRequest


class Previous:
    """A variable T becomes its `previous` column, and `T_status` that column's status."""

    def __init__(self, table: Any, needs: Needs, reading: Reading, listener: Listener) -> None:
        variables = {name: each for name, each in needs.variables.items() if each.previous}
        if not variables:
            raise InvalidRequest("--previous has no effect: no variable has a `previous` column.")
        if not needs.ids:
            raise InvalidRequest("--previous joins records by id, but the spec has no `id`.")
        renamed = {
            f"{variable.previous}{suffix}": f"{own}{suffix}"
            for own, variable in variables.items()
            for suffix in ("", Suffix.STATUS)
        }
        wanted = Needs([*needs.ids, *renamed.values()], needs.ids, variables)
        with opened(table, "last period's table", wanted, reading, listener) as source:
            for lacking in sorted(name for name in variables if name not in source):
                raise source.lacking(lacking)
            self.name, self._lookup = source.file.name, Lookup(source)
        self.columns = {new: old for new, old in renamed.items() if old in self._lookup.columns}

    def beside(self, columns: Mapping[str, Array]) -> tuple[dict[str, Array], int]:
        """Return last period's columns for these records, and how many of them it has."""
        rows = self._lookup.rows_of(columns)
        joined = {new: self._lookup.cells(old, rows) for new, old in self.columns.items()}
        return joined, len(rows) - rows.null_count
