"""Put new cells in a column, keeping its type wherever that can hold them."""

import pyarrow as pa
import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array


def overwritten(column: Array, new: Array, changed: Array) -> Array:
    """Return the column with the cells of `new` where `changed` is true."""
    if not pc.any(changed).as_py():
        return column
    if pa.types.is_dictionary(column.type):
        return _encoded_like(overwritten(column.dictionary_decode(), new, changed), column)
    texts = arrays.as_text(new.filter(changed))
    cells = pc.if_else(pc.equal(texts, ""), None, texts)
    if arrays.is_text(column):
        return pc.replace_with_mask(column.cast(pa.string()), changed, cells).cast(column.type)
    if (exact := _exactly(cells, column.type)) is not None:
        return pc.replace_with_mask(column, changed, exact)
    numeric = arrays.is_number(column) or pa.types.is_null(column.type)
    if numeric and not arrays.is_text(new):
        return pc.if_else(changed, new, arrays.as_doubles(column))
    return pc.replace_with_mask(arrays.as_text(column), changed, texts)


def _exactly(cells: Array, kind: pa.DataType) -> Array | None:
    """Return text in another type, if it then reads the same: an integer holds "7" but not "07"."""
    try:
        typed = cells.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    same = pa.types.is_decimal(kind) or arrays.as_text(typed).equals(cells.fill_null(""))
    return typed if same else None


def _encoded_like(cells: Array, categorical: Array) -> Array:
    """Return cells as a categorical whose categories keep their order, with new ones last."""
    if cells.type != categorical.dictionary.type:
        return cells
    levels = pc.unique(pa.concat_arrays([categorical.dictionary, cells.drop_null()]))
    indices = pc.index_in(cells, levels)
    if len(levels) == len(categorical.dictionary):
        indices = indices.cast(categorical.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=categorical.type.ordered)
