"""Find the variables that rules name, and the types that their use calls for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from emendo.authoring.drafting.profiles import Profile
from emendo.authoring.rule_files.sources import Untranslatable
from emendo.formats.data_file import folded
from emendo.records.types.date import day_number

NUMBER, INTEGER, CATEGORY, DATE = "number", "integer", "category", "date"
_LARGEST_HOUSEHOLD = 50


class VariableUses:
    """The first rule that needs a type decides it. A rule that is not translated decides nothing.

    `declared` holds the options of the draft's variables.
    """

    def __init__(self, draft: Mapping[str, Any], columns: Sequence[Profile]) -> None:
        self.declared: Mapping[str, Mapping[str, Any]] = draft.get("variables", {})
        self.columns = {column.name: column for column in columns}
        ids = draft.get("id", [])
        self.ids: list[str] = [ids] if isinstance(ids, str) else ids
        self.group: str = draft.get("group", "")
        self.types: dict[str, str] = {}
        """Each variable that a rule names, with its type, or "" while any would do."""
        self.is_closed = bool(self.columns or self.declared)
        """Whether there are data or a form, so that any other name is a mistake."""
        self.is_final = False
        """Whether all the rules have been seen, so that a mere preference may decide a type."""
        self.unknown: list[str] = []
        self._pending: dict[str, str] = {}
        self._pending_group = ""
        self.known = {*self.columns, *self.declared}
        self._by_spelling: dict[str, set[str]] = {}
        for name in self.known:
            self._by_spelling.setdefault(_as_r_reads(name), set()).add(name)
        self._dates = {c.name for c in columns if c.counts and _holds(c, DATE)}
        self._by_case: dict[str, str] = {}

    def begin(self) -> None:
        self._pending, self._pending_group, self.unknown = {}, "", []

    def commit(self) -> None:
        self.types |= self._pending
        self.group = self.group or self._pending_group

    def lookup(self, name: str) -> str:
        """Return a variable's name in the spec. R reads the column `staff costs` as staff.costs."""
        alike = self._by_spelling.get(_as_r_reads(name), set())
        return next(iter(alike)) if name not in self.known and len(alike) == 1 else name

    def resolve(self, name: str, ignore_case: bool) -> str:
        """Note that the rule names a variable, and return its name in the spec."""
        if (name := self.lookup(name)) not in self.known:
            if self.is_closed:
                self.unknown.append(name)
            elif ignore_case:
                name = self._by_case.setdefault(name.casefold(), name)
        self._pending.setdefault(name, self.types.get(name, ""))
        return name

    def kind(self, name: str) -> str:
        """Return NUMBER, CATEGORY or DATE, or "" if nothing has told yet."""
        found = self._pending.get(name) or self.declared.get(name, {}).get("type", "")
        if not found and name in self._dates:
            return DATE
        return {INTEGER: NUMBER, "ordinal": CATEGORY, "multiple": CATEGORY}.get(found, found)

    def prefer(self, name: str, wanted: str) -> str:
        """Return the kind of a variable, for a use that can do with any."""
        if not self.kind(name):
            column = self.columns.get(name)
            if column and column.counts and column.values is None:
                wanted = CATEGORY
            if not self.is_final:
                return wanted
            self._pending[name] = wanted
        elif self.is_final and not self._pending[name]:
            self._pending[name] = self.declared.get(name, {}).get("type", DATE)
        return self.kind(name)

    def require(self, name: str, wanted: str) -> None:
        """Give a variable a type. Of the draft's guesses, a category may become a number."""
        declared, column = self.declared.get(name, {}), self.columns.get(name)
        has = self._pending[name] or declared.get("type", "")
        if self.kind(name) == wanted or has == wanted:
            self._pending[name] = has or wanted
            return
        is_guess = not self._pending[name] and "levels" not in declared
        if wanted == INTEGER and has == NUMBER:
            changes = not declared.get("formula") and not declared.get("previous")
        else:
            changes = not has or (is_guess and has == CATEGORY and wanted in (NUMBER, INTEGER))
        if not changes:
            raise Untranslatable(f"It needs {name} to be of type {wanted}, but its type is {has}.")
        if column and column.counts and not _holds(column, wanted):
            like = ", written as 2020-12-31" if wanted == DATE else ""
            raise Untranslatable(f"It needs {name} to be of type {wanted}{like}. The data are not.")
        self._pending[name] = wanted

    def are_open(self, names: Sequence[str]) -> bool:
        return not any(map(self.kind, names))

    def is_integer(self, name: str) -> bool:
        return INTEGER in (self._pending[name], self.declared.get(name, {}).get("type"))

    def has_listed_codes(self, name: str) -> bool:
        return "levels" in self.declared.get(name, {})

    def codes(self, name: str) -> list[str]:
        """Return the codes that a category is known to have."""
        column = self.columns.get(name)
        return list(self.declared.get(name, {}).get("levels") or (column.counts if column else ()))

    def can_be_skipped(self, name: str) -> bool:
        options = self.declared.get(name, {})
        return any(
            options.get(key) for key in ("applicable_if", "not_applicable_codes", "optional")
        )

    @property
    def names_a_skipped_variable(self) -> bool:
        """Whether the rule so far names a variable that may not apply."""
        return any(map(self.can_be_skipped, self._pending))

    def require_group(self, name: str) -> None:
        """Make a column the spec's `group`, so that a rule can run over its members."""
        if not self.types.get(name):
            self._pending.pop(name, None)
        group = self.group or self._pending_group or name
        if group != name:
            raise Untranslatable(f"It groups by {name}, but the spec's one group is {group}.")
        column = self.columns.get(name)
        if not self.group and column and column.gaps.any():
            raise Untranslatable(f"It groups by {name}, which some records lack.")
        if not self.group and column and max(column.counts.values()) > _LARGEST_HOUSEHOLD:
            raise Untranslatable(f"It compares records by {name}, whose groups are no households.")
        self._pending_group = name


def _as_r_reads(name: str) -> str:
    return re.sub(r"\W|_", ".", folded(name))


def _holds(column: Profile, kind: str) -> bool:
    if kind == DATE:
        return all(day_number(cell) is not None for cell in column.counts)
    return kind == CATEGORY or (column.is_whole if kind == INTEGER else column.values is not None)
