"""Find a form's questions among an export's columns, whose names start with the groups' names."""

from collections.abc import Collection, Mapping

from emendo.formats.data_file import DataFile
from emendo_client import choices
from emendo_client.columns import IMPUTATION_SUFFIXES
from emendo_client.errors import InvalidFile
from emendo_client.v1.spec_pb2 import Variable

# Kobo's, ODK Central's and SurveyCTO's, ODK Aggregate's, and what R and Stata make of them.
_JOINTS = "/-:._"


def prefixed_names(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Return the variable of each name that an export may give it.

    The outer groups may be lacking, since ODK names a column from its repeat onwards.
    """
    found: dict[str, str] = {}
    for name, variable in sorted(variables.items()):
        path = ["data", *filter(None, variable.section.split("/")), name.rpartition("/")[2]]
        for start in range(len(path) - 1) if variable.section else ():
            found |= {joint.join(path[start:]): name for joint in _JOINTS}
    return found


def without_prefixes(
    file: DataFile, variables: Mapping[str, Variable], expected: Collection[str]
) -> DataFile:
    """Give the questions' columns, with their indicators and statuses, the variables' names."""
    prefixed = prefixed_names(variables)
    taken = {column.strip(): column for column in file.names}
    renames = {}
    for column in file.names if prefixed else ():
        if (new := _bare(column.strip(), prefixed, variables)) and column.strip() not in expected:
            if (other := taken.setdefault(new, column)) != column:
                raise InvalidFile(f'{file.name}: both "{other}" and "{column}" could be "{new}".')
            renames[column] = new
    return file.renamed(renames, {new: old for old, new in renames.items()}) if renames else file


def _bare(column: str, prefixed: Mapping[str, str], variables: Mapping[str, Variable]) -> str:
    if column in prefixed:
        return prefixed[column]
    for cut in range(len(column) - 1, 0, -1):
        if column[cut] in _JOINTS and (name := prefixed.get(column[:cut])):
            levels = variables[name].levels if variables[name].type == "multiple" else ()
            endings = (joint + level for joint in choices.JOINTS for level in levels)
            if column[cut:] in (*IMPUTATION_SUFFIXES, *endings):
                return name + column[cut:]
    return ""


def with_prefixes(table: DataFile) -> DataFile:
    """Give an output the names of its input. A status column is named like its variable's."""
    renames = dict(table.spelt)
    for suffix in IMPUTATION_SUFFIXES:
        renames = {name + suffix: spelt + suffix for name, spelt in table.spelt.items()} | renames
    return table.renamed(renames, {}) if renames else table
