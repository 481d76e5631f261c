"""Draft a spec from data alone, and write it as commented TOML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from emendo.authoring.drafting import names
from emendo.authoring.drafting.guesses import Guesses, Sum, guesses_of
from emendo.authoring.drafting.ids import ids_of
from emendo.authoring.drafting.multiple_choices import with_multiple_choices
from emendo.authoring.drafting.profiles import Profile, profiles
from emendo.authoring.drafting.roles import Roles, roles_of
from emendo.authoring.drafting.skips import Skip
from emendo.authoring.drafting.steps import Step
from emendo.authoring.drafting.summary import doubts, summary
from emendo.authoring.drafting.writing import comment, expression, key, list_option, listed, quoted
from emendo.formats.data_file import DataFile
from emendo.formats.plain_text import counted, figure
from emendo.formats.reading import Reading
from emendo.methods.blas import one_thread
from emendo.records.codes import in_natural_order
from emendo_client.cells import text
from emendo_client.dates import ISO
from emendo_client.drafting import Draft
from emendo_client.errors import InvalidTable

_SHOWN_CODES = 50  # characters


def guessed(file: DataFile, reading: Reading, name: str) -> tuple[Draft, list[Profile]]:
    """Return the draft, and what each column looks like."""
    as_read, rows = profiles(file, reading)
    columns = with_multiple_choices(as_read)
    with one_thread():
        roles = roles_of(columns, ids_of(file, reading, columns))
        if not roles.numbers and not roles.categories:
            reasons = "; ".join(f"{c.name}: {why}" for c, why in list(roles.left_out.items())[:8])
            problem = f"no column looks like a number or a category. {reasons}"
            raise InvalidTable(f"{file.name}: {problem}")
        guesses = guesses_of(columns, roles)
    file.notices.update(dict.fromkeys(doubts(guesses)))
    sampled = len(columns[0].cells)
    basis = counted(rows, "record") if sampled == rows else f"{sampled:,} of the {rows:,} records"
    sections = [
        _heading(f"{basis} of {Path(file.name).name}", name, roles),
        _variables(guesses),
        *map(_step, guesses.steps),
        *_rules(guesses.sums),
    ]
    toml = "\n\n".join("\n".join(lines) for lines in sections) + "\n"
    return Draft(toml, summary(guesses), file.notices), as_read


def _heading(basis: str, name: str, roles: Roles) -> Iterator[str]:
    yield from comment(f"A draft from {basis}. Each line is a guess: review it.")
    yield f"name = {quoted(name)}"
    if ids := [column.name for column in roles.ids]:
        yield f"id = {listed(ids) if ids[1:] else quoted(ids[0])}"
    else:
        yield '# id = "..."  # No column identifies the records, so draws follow row numbers.'
    if len(roles.ids) > 1 and roles.ids[0].is_called(names.HOUSEHOLD):
        yield f"# group = {quoted(roles.ids[0].name)}  # Edits a household's records together."
    if weight := roles.weights.design:
        yield from comment(f"Named like a design weight, and {roles.weights.evidence}.")
        yield f"weight = {quoted(weight.name)}"
    for doubt in roles.weights.doubts:
        yield from comment(doubt)
    yield "seed = 1"


def _variables(guesses: Guesses) -> Iterator[str]:
    roles, numbers = guesses.roles, set(guesses.roles.numbers)
    summed = {term for each in guesses.sums for term in each.terms}
    yield "# Types: number, integer, category, ordinal, date, multiple. Other columns pass through."
    if any(column.missing_codes or _declared(column) for column in guesses.gaps):
        yield '# Move a code that means "does not apply" to not_applicable_codes, or it is imputed.'
    if not all(skip.is_exact for skip in guesses.skips.values()):
        yield '# With not_applicable_codes = [""], a blank means "not asked", and stays blank.'
    yield "[variables]"
    for column in guesses.columns:
        if column in roles.left_out:
            why = quoted(roles.left_out[column])[1:-1]  # it may hold another column's name
            yield f"# {key(column.name)} is left out: {why}."
        elif written := roles.dates.get(column):
            options = {"type": '"date"', **_codes([column], None)}
            options |= {} if written == ISO else {"date_format": quoted(written)}
            yield _variable(column, options, None, "for rules; add it to a step to have it filled")
        elif column in guesses.gaps:
            skip, gaps = guesses.skips.get(column), int(guesses.gaps[column].sum())
            if column in numbers:
                options = _number_options(column, roles.previous.get(column), skip)
                if (gaps or column in summed) and (column.known >= 0).all():
                    options["minimum"] = "0"
            elif column.choices:
                options = {"type": '"multiple"', "levels": listed(column.choices)}
                options |= _codes([column], skip)
            else:
                options = {"type": '"category"', **_codes([column], skip)}
            if skip and skip.exceptions:
                yield from comment(
                    f"But for {counted(skip.exceptions, 'answer')}, {column.name} has "
                    f"applicable_if = {expression(skip.condition)}, which would remove those."
                )
            yield _variable(column, options, skip, _remark(column, column in numbers, skip, gaps))


def _number_options(column: Profile, earlier: Profile | None, skip: Skip | None) -> dict[str, str]:
    is_count = column.is_whole and np.quantile(np.abs(column.known), 0.9) < 1000 and not earlier
    is_count = is_count and np.quantile(np.abs(column.known[column.known != 0]), 0.9) < 1000
    options = {"type": '"integer"' if is_count else '"number"'}
    options |= _codes([column, earlier] if earlier else [column], skip)
    return options | ({"previous": quoted(earlier.name)} if earlier else {})


def _codes(columns: Sequence[Profile], skip: Skip | None) -> dict[str, str]:
    skips = [code for column in columns for code in column.not_applicable_codes]
    if skip and not skip.is_exact:
        skips += dict.fromkeys(columns[0].cells.filter(skip.skipped).to_pylist())
    gaps = [code for column in columns for code in column.gap_codes if code not in skips]
    options = {"missing_codes": gaps, "not_applicable_codes": skips}
    return {option: listed(dict.fromkeys(codes)) for option, codes in options.items() if codes}


def _variable(column: Profile, options: dict[str, str], skip: Skip | None, remark: str) -> str:
    if skip and skip.is_exact:
        options["applicable_if"] = expression(skip.condition)
    if column.labels.label:
        options["label"] = quoted(column.labels.label)
    settings = ", ".join(f"{option} = {value}" for option, value in options.items())
    return f"{key(column.name)} = {{ {settings} }}  # {remark}"


def _remark(column: Profile, numeric: bool, skip: Skip | None, gaps: int) -> str:
    if numeric:
        remark = f"{figure(column.known.min())} to {figure(column.known.max())}"
    elif column.choices:
        remark = counted(len(column.counts), "combination")
    elif len(shown := ", ".join(in_natural_order(column.counts))) <= _SHOWN_CODES:
        remark = quoted(shown)[1:-1]
    else:
        remark = counted(len(column.counts), "code")
    if skip:
        remark += f"; {skip.skipped.sum():,} not asked"
    if gaps:
        remark += f"; {gaps:,} missing"
    if declared := _declared(column):
        remark += f"; the file's missing codes are {quoted(declared)[1:-1]}"
    return remark


def _declared(column: Profile) -> str:
    labels = column.labels
    codes = [text(code) for code in labels.missing_codes]
    codes += [" to ".join(map(text, labels.missing_range))] if labels.missing_range else []
    return ", ".join(code for code in codes if code not in column.not_applicable_codes)


def _step(step: Step) -> Iterator[str]:
    remark, option = step.purpose.value
    yield from (f"# {remark}", "[[steps]]", *list_option("targets", [c.name for c in step.targets]))
    if step.covariates:
        yield from list_option("covariates", [c.name for c in step.covariates])
    if option:
        yield option


def _rules(sums: Sequence[Sum]) -> Iterator[list[str]]:
    used: Counter[str] = Counter()
    for each in sums:
        name = f"{each.total.name} adds up" if each.total else "shares add up"
        used[name] += 1
        balance = each.balance
        holding = f"{balance.records - balance.failures:,} of the" if balance.failures else "all"
        remark = f"Holds in {holding} {balance.records:,} records that have these values."
        if not balance.is_hard:
            remark += " The others may be right, so it only warns. Delete severity to enforce it."
        yield [
            *comment(remark),
            "[[rules]]",
            f"name = {quoted(name if used[name] == 1 else f'{name} ({used[name]})')}",
            f"check = {quoted(each.check)}",
            f"tolerance = {text(balance.tolerance)}",
            *([] if balance.is_hard else ['severity = "soft"']),
        ]
