"""Write the guesses as a commented TOML spec."""

import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from emendo.cli.drafting import names
from emendo.cli.drafting.balances import Balance, balances
from emendo.cli.drafting.ids import ids_of
from emendo.cli.drafting.profiles import Profile, profiles
from emendo.cli.drafting.roles import UNUSABLE_WEIGHT, Roles, Step, roles_of, steps_of
from emendo.cli.files.data_file import DataFile
from emendo.cli.jobs.source import PRESET_ADVICE, UNANSWERED
from emendo.cli.reading import Reading
from emendo.cli.terminal import counted, figure, printable
from emendo.records.codes import in_natural_order, likeness
from emendo.rules.tokens import KEYWORDS
from emendo_client.cells import text
from emendo_client.errors import InvalidTable

NEARLY_ALL = 0.85
_SHOWN_CODES = 50  # characters


def model_name(data: str) -> str:
    stem = unicodedata.normalize("NFKD", Path(data.removesuffix(".gz")).stem)
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", stem.encode("ascii", "ignore").decode()).strip("-_")
    return plain[:60] or "survey"


def draft(file: DataFile, reading: Reading, name: str) -> str:
    columns, rows = profiles(file, reading)
    roles = roles_of(columns, ids_of(file, reading, columns))
    if not roles.numbers and not roles.categories:
        reasons = "; ".join(f"{column}: {why}" for column, why in list(roles.left_out.items())[:8])
        raise InvalidTable(f"{file.name}: no column looks like a number or a category. {reasons}")
    file.notices.update(dict.fromkeys(_doubts(columns, roles)))
    summable = [column for column in roles.numbers if "`" not in column.name]
    figures = [column.values for column in summable if column.values is not None]
    found = balances(np.column_stack(figures)) if len(figures) > 2 else []
    ruled = {summable[p].name for b in found if b.share >= NEARLY_ALL for p in (b.total, *b.parts)}
    sampled = len(columns[0].cells)
    basis = counted(rows, "record") if sampled == rows else f"{sampled:,} of the {rows:,} records"
    sections = [
        _heading(f"{basis} of {Path(file.name).name}", name, roles),
        _variables(columns, roles, ruled),
        *map(_step, steps_of(roles, ruled)),
        *(_rule(balance, summable) for balance in found),
    ]
    return "\n\n".join("\n".join(section) for section in sections) + "\n"


def _doubts(columns: Sequence[Profile], roles: Roles) -> Iterator[str]:
    """Yield what the user should hear even without reading the draft."""
    if any(code in UNANSWERED for column in columns for code in column.missing_codes):
        yield f"The draft takes its empty cells for gaps, and not for skips. {PRESET_ADVICE}"
    for column in columns:
        if column.strays and column.name not in roles.left_out:
            yield (
                f"{column.name} has {_listed(stray[:30] for stray in column.strays[:5])} among its "
                "figures. The draft lists them in missing_codes: correct any that are answers."
            )
        if roles.left_out.get(column.name) == UNUSABLE_WEIGHT:
            yield f"The draft has no weight, since {column.name} has an empty or unusable cell."
    for column in roles.categories:
        spellings: dict[str, str] = {}
        for code in column.counts:
            if (other := spellings.setdefault(likeness(code), code)) != code:
                yield f'{column.name} has "{other[:30]}" and "{code[:30]}", which are two codes.'
                break


def _heading(basis: str, name: str, roles: Roles) -> Iterator[str]:
    yield from _comment(f"A draft from {basis}. Each line is a guess: review it.")
    yield f"name = {_quoted(name)}"
    if not roles.ids:
        yield '# id = "..."  # No column identifies the records, so draws follow row numbers.'
    else:
        yield f"id = {_names(roles.ids) if len(roles.ids) > 1 else _quoted(roles.ids[0].name)}"
    if len(roles.ids) > 1 and roles.ids[0].is_called(names.HOUSEHOLD):
        yield f"# group = {_quoted(roles.ids[0].name)}  # Edits a household's records together."
    if roles.weight:
        yield f"weight = {_quoted(roles.weight.name)}  # Taken for the design weight, by its name."
    yield "seed = 1"


def _variables(columns: Sequence[Profile], roles: Roles, ruled: set[str]) -> Iterator[str]:
    yield "# Types: number, integer, category, ordinal. Other columns pass through untouched."
    if any(c.missing_codes or _declared(c) for c in (*roles.numbers, *roles.categories)):
        yield '# Move a code that means "does not apply" to not_applicable_codes, or it is imputed.'
    yield "[variables]"
    numbers, categories = ({c.name for c in listed} for listed in (roles.numbers, roles.categories))
    by_name = {column.name: column for column in columns}
    for column in columns:
        if column.name in numbers:
            earlier = by_name.get(roles.previous.get(column.name, ""))
            yield _variable(column, _number_options(column, earlier, column.name in ruled), True)
        elif column.name in categories:
            yield _variable(column, {"type": '"category"', **_codes([column])}, False)
        elif column.name in roles.left_out:
            why = _quoted(roles.left_out[column.name])[1:-1]  # it may hold another column's name
            yield f"# {_key(column.name)} is left out: {why}."


def _number_options(column: Profile, earlier: Profile | None, ruled: bool) -> dict[str, str]:
    codes = _codes([column, earlier] if earlier else [column])
    is_count = column.is_whole and np.abs(column.known).max(initial=0) < 1000
    options = {"type": '"integer"' if is_count and not earlier else '"number"', **codes}
    if (ruled or column.has_gaps) and (column.known >= 0).all():
        options["minimum"] = "0"
    return options | ({"previous": _quoted(earlier.name)} if earlier else {})


def _codes(columns: Sequence[Profile]) -> dict[str, str]:
    skips = [code for column in columns for code in column.not_applicable_codes]
    gaps = [code for c in columns for code in (*c.missing_codes, *c.strays) if code not in skips]
    options = {"missing_codes": gaps, "not_applicable_codes": skips}
    return {option: _listed(dict.fromkeys(codes)) for option, codes in options.items() if codes}


def _variable(column: Profile, options: dict[str, str], numeric: bool) -> str:
    if column.labels.label:
        options["label"] = _quoted(column.labels.label)
    if numeric and len(column.known):
        remark = f"{figure(column.known.min())} to {figure(column.known.max())}"
    elif len(shown := ", ".join(in_natural_order(column.counts))) <= _SHOWN_CODES:
        remark = _quoted(shown)[1:-1]
    else:
        remark = counted(len(column.counts), "code")
    if column.has_gaps:
        remark += f"; {column.asked - column.counts.total():,} missing"
    if declared := _declared(column):
        remark += f"; the file's missing codes are {_quoted(declared)[1:-1]}"
    listed = ", ".join(f"{option} = {value}" for option, value in options.items())
    return f"{_key(column.name)} = {{ {listed} }}  # {remark}"


def _declared(column: Profile) -> str:
    labels = column.labels
    codes = [text(code) for code in labels.missing_codes]
    codes += [" to ".join(map(text, labels.missing_range))] if labels.missing_range else []
    return ", ".join(code for code in codes if code not in column.not_applicable_codes)


def _step(step: Step) -> Iterator[str]:
    yield "# A step checks and fills its targets. With no method named, emendo chooses one."
    yield "[[steps]]"
    yield f"targets = {_names(step.targets)}"
    yield f"covariates = {_names(step.covariates)}"


def _rule(balance: Balance, columns: Sequence[Profile]) -> Iterator[str]:
    total, parts = columns[balance.total].name, [columns[part].name for part in balance.parts]
    check = f"{_in_rule(total)} == {' + '.join(map(_in_rule, parts))}"
    lines = ["[[rules]]", f"name = {_quoted(f'{total} adds up')}", f"check = {_quoted(check)}"]
    lines.append(f"tolerance = {text(balance.tolerance)}")
    percent = np.floor(1000 * balance.share) / 10
    holding = f"# Holds in {percent:g}% of the records that have these values."
    if balance.share >= NEARLY_ALL:
        yield from (holding, *lines)
    else:
        yield from (
            f"{holding} Uncomment it if it must hold in all.",
            *(f"# {line}" for line in lines),
        )


def _in_rule(name: str) -> str:
    bare = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in KEYWORDS
    return name if bare else f"`{name}`"


def _comment(words: str) -> list[str]:
    return textwrap.wrap(printable(words), 100, initial_indent="# ", subsequent_indent="# ")


def _names(columns: Iterable[Profile]) -> str:
    return _listed(column.name for column in columns)


def _listed(items: Iterable[str]) -> str:
    return f"[{', '.join(map(_quoted, items))}]"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(words: str) -> str:
    return json.dumps(words, ensure_ascii=False).replace("\x7f", "\\u007f")
