"""A category whose levels run from lowest to highest."""

from emendo.records.types.category import Category


class Ordinal(Category):
    is_ordered = True
