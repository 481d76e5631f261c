"""Tell how a column writes its dates."""

from collections.abc import Collection

from emendo.records.types.date import COMMON_FORMATS
from emendo_client.dates import ISO, ISO_FORMAT


def date_formats(cells: Collection[str]) -> list[str]:
    """Return the formats that read every cell. There are two if day and month could be swapped."""
    if not (others := [cell for cell in cells if not ISO_FORMAT.read(cell)]):
        return [ISO] if cells else []
    return [each.text for each in COMMON_FORMATS if all(map(each.read, others))]
