"""Read the rule files of the R package validate: plain R, YAML, a mix of both, or a table."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import yaml

from emendo.authoring.rule_files.r_syntax import Statement, statements
from emendo.authoring.rule_files.sources import MAX_BYTES, Dialect, SourceRule, refusal, too_many
from emendo.rules.rule_set import MAX_RULES
from emendo_client.errors import did_you_mean
from emendo_client.v1.drafting_pb2 import Untranslated

DEFAULTS = Dialect(equal_within=1e-8, unequal_within=1e-8)
_DIVIDER = re.compile(r"^---[ \t]*$", re.MULTILINE)
_YAML_KEY = re.compile(
    r"^[ \t]*(rules|options|include)[ \t]*:(?![=:])|^[ \t]*- +expr:", re.MULTILINE
)
_TOLERANCES = {"lin.eq.eps": "equal_within", "lin.ineq.eps": "unequal_within"}
_NO_EFFECT = ("raise", "sequential", "na.condition")  # on a verdict
_SOFT = ("warn", "info", "note", "soft")


@dataclass
class ValidateFile:
    """Its rules have no default names yet, and `:=` and `var_group` are not yet expanded."""

    name: str
    entries: list[SourceRule | Untranslated] = field(default_factory=list)
    includes: dict[str, str] = field(default_factory=dict)  # each path, with its place
    dialect: Dialect = DEFAULTS
    _characters: int = 0

    def add(self, entries: Iterable[SourceRule | Untranslated]) -> None:
        """Count as it goes, since YAML's aliases can repeat a rule at no cost."""
        for entry in entries:
            self.entries.append(entry)
            self._characters += len(entry.text)
            if len(self.entries) > MAX_RULES or self._characters > MAX_BYTES:
                raise too_many(entry.place)

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"


def read_validate(name: str, text: str) -> ValidateFile:
    file = ValidateFile(name)
    if delimiter := table_delimiter(text):
        file.add(_table(file, text, delimiter))
        return file
    before = 0  # lines
    if len(blocks := _DIVIDER.split(text)) > MAX_RULES:
        raise too_many(name)
    for block in blocks:
        if _YAML_KEY.search(block):
            _YamlBlock(file, block, before).read()
        else:
            file.add(_free_form(file, block, before))
        before += block.count("\n")
    return file


def _free_form(file: ValidateFile, block: str, before: int) -> Iterator[SourceRule]:
    last = 0
    for statement in statements(block, lambda line: file.place(before + line)):
        gap, last = block[last : statement.start], statement.end
        # A comment on the line of the rule before belongs to that rule.
        above = gap.partition("\n")[2] if len(gap) < statement.start else gap
        remark = _comments(f"{above}\n{block[last : last + 500].partition(chr(10))[0]}")
        place, text = file.place(before + statement.line), block[statement.start : last]
        if inner := list(_in_validator(file, block, statement, before)):
            yield from inner
        else:
            yield SourceRule("", place, text, statement.tree, DEFAULTS, remark=remark)


def _comments(text: str) -> str:
    lines = (line.strip() for line in text.splitlines())
    return " ".join(line.strip("#' -=") for line in lines if line.startswith("#")).strip()


def _in_validator(
    file: ValidateFile, block: str, statement: Statement, before: int
) -> Iterator[SourceRule]:
    """Yield the rules of a script's `rules <- validator(...)`."""
    call = statement.tree.parts[-1] if statement.tree.op in ("<-", "=") else statement.tree
    if not call.calls("validator") or any(part.text in (".file", ".data") for part in call.parts):
        return
    line, last = before + statement.line, statement.start
    for part in call.parts:
        text = block[slice(*part.span)]
        start = part.span[0] + re.match(r"(\s|#.*)*+", text).end()  # type: ignore[union-attr]
        line, last = line + block.count("\n", last, start), start
        name, tree = (part.text, part.parts[0]) if part.op == "argument" else ("", part)
        remark = _comments(block[part.span[0] : start])
        text = block[start : part.span[1]].strip()
        yield SourceRule(name, file.place(line), text, tree, DEFAULTS, remark=remark)


def _described(place: str, text: str, fields: dict[str, str]) -> SourceRule | Untranslated:
    found = list(statements(text, lambda _: place))
    if len(found) != 1:
        reason = "It has several expressions." if found else "It has no expression."
        return Untranslated(place=place, text=text or fields.get("name", ""), reason=reason)
    messages = (
        " ".join(fields.get(key, "").split()) for key in ("message", "description", "label")
    )
    return SourceRule(
        fields.get("name", "").strip(),
        place,
        text.strip(),
        found[0].tree,
        DEFAULTS,
        tuple(dict.fromkeys(filter(None, messages))),
        is_soft=fields.get("severity", "").strip().lower().startswith(_SOFT),
    )


def table_delimiter(text: str) -> str:
    """Return the delimiter of a table that has a column `rule`, or nothing for another text."""
    header = text[:2000].lstrip().partition("\n")[0]
    for delimiter in ",;\t":
        cells = [cell.strip('" ').lower() for cell in header.split(delimiter)]
        if "rule" in cells and not header.startswith("#"):
            return delimiter
    return ""


def _table(file: ValidateFile, text: str, delimiter: str) -> Iterator[SourceRule | Untranslated]:
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter), 1
    header: list[str] = []
    try:
        for row in reader:
            if any(map(str.strip, row)) and not header:
                header = [cell.strip().lower() for cell in row]
            elif any(map(str.strip, row)):
                if any(row[len(header) :]):
                    problem = f'it has more cells than the header. Quote a rule with "{delimiter}".'
                    raise refusal(file.place(line), problem)
                cells = {key: x for key, x in zip(header, row, strict=False) if x != "NA"}
                yield _described(file.place(line), cells.get("rule", ""), cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise refusal(file.place(line), f"this is not a valid table: {error}.") from None


@dataclass(frozen=True)
class _YamlBlock:
    """Works on YAML's nodes, which know their lines, and builds no object from a tag."""

    file: ValidateFile
    text: str
    before: int

    def read(self) -> None:
        try:
            root = yaml.compose(self.text, yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
            mark = getattr(error, "problem_mark", None)
            place = self.file.place(self.before + 1 + (mark.line if mark else 0))
            problem = getattr(error, "problem", "") or "it cannot be read"
            advice = "Put an expression in quotes if it starts with ! or has a colon."
            raise refusal(place, f"this is not valid YAML: {problem}. {advice}") from None
        readers = {"rules": self._rules, "options": self._options, "include": self._include}
        for key, node in self._pairs(root, "rules, options or include"):
            if key.value not in readers:
                hint = did_you_mean(key.value, readers)
                problem = f'a file of validate has no "{key.value[:40]}".{hint}'
                raise refusal(self._place(key), problem)
            readers[key.value](node)

    def _rules(self, rules: yaml.Node) -> None:
        for rule in self._items(rules):
            nodes = {key.value: node for key, node in self._pairs(rule, "expr and name")}
            if isinstance(meta := nodes.get("meta"), yaml.MappingNode):
                nodes = {key.value: node for key, node in self._pairs(meta, "names")} | nodes
            expression = nodes.get("expr", rule)
            if expression.tag.startswith("!"):
                problem = "YAML takes a leading ! for a tag. Put the expression in quotes."
                raise refusal(self._place(expression), problem)
            fields = {
                key: node.value
                for key, node in nodes.items()
                if isinstance(node, yaml.ScalarNode) and not node.tag.endswith(":null")
            }
            self.file.add([_described(self._place(expression), fields.get("expr", ""), fields)])

    def _options(self, options: yaml.Node) -> None:
        for key, node in self._pairs(options, "options"):
            value, dialect = (
                str(node.value) if isinstance(node.value, str) else "",
                self.file.dialect,
            )
            if key.value in _TOLERANCES:
                change: dict[str, float] = {_TOLERANCES[key.value]: self._tolerance(node, value)}
                self.file.dialect = replace(dialect, **change)  # type: ignore[arg-type]
            elif key.value == "na.value":
                fails = value.lower() in ("false", "no", "n", "off")
                self.file.dialect = replace(dialect, unknown_fails=fails)
            elif key.value not in _NO_EFFECT:
                text, reason = f"{key.value}: {value}", "It is no option of validate."
                self.file.entries.append(
                    Untranslated(place=self._place(key), text=text, reason=reason)
                )

    def _tolerance(self, node: yaml.Node, value: str) -> float:
        try:
            if 0 <= (tolerance := float(value)) < math.inf:
                return tolerance
        except ValueError:
            pass
        raise refusal(self._place(node), "a tolerance is a number that is not negative.")

    def _include(self, paths: yaml.Node) -> None:
        for node in self._items(paths):
            if not isinstance(node, yaml.ScalarNode):
                raise refusal(self._place(node), "include takes a list of files.")
            self.file.includes[node.value] = self._place(node)

    def _items(self, node: yaml.Node) -> list[yaml.Node]:
        if isinstance(node, yaml.SequenceNode):
            return list(node.value)
        return [] if node.tag.endswith(":null") else [node]

    def _pairs(self, node: yaml.Node | None, wanted: str) -> list[tuple[yaml.Node, yaml.Node]]:
        if node is None or node.tag.endswith(":null"):
            return []
        if not isinstance(node, yaml.MappingNode) or not all(
            isinstance(key, yaml.ScalarNode) for key, _ in node.value
        ):
            raise refusal(self._place(node), f"expected entries such as {wanted}, with a colon.")
        seen = set()
        for key, _ in node.value:
            if key.value in seen:
                problem = f'"{key.value[:40]}" is given twice. Start each rule with "- ".'
                raise refusal(self._place(key), problem)
            seen.add(key.value)
        return list(node.value)

    def _place(self, node: yaml.Node) -> str:
        return self.file.place(self.before + node.start_mark.line + 1)
