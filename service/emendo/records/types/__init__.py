"""The types of variable. Each checks its options, learns from data, and reads and writes cells.

`variable.type` is a variable's `VariableType`. Ask it for the ability that you need, and never
which type it is, so that your code stays right when a type is added:

    to index `levels` or count each code          has_levels     category, ordinal, multiple
    to sort, or to compare with `<`               is_ordered     number, integer, ordinal, date
    to average, regress or measure a distance     is_quantity    number, integer, date
    to add up a total, or to take a ratio         is_summable    number, integer
    to know whether a fraction is unreadable      whole_only     integer, date
    to count days and years                       is_date        date

A date is a quantity that is not summable. Do not take the lack of one ability for another.

To add a type, add its name to `Kind`, and write a subclass of `VariableType` in a file of that
name: `Date` in `date.py`.
"""

from emendo.records.variables import Kind

TYPES = {kind.value: kind.load() for kind in Kind}
