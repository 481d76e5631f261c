"""Hold a draft to the data, since they may have been collected with another version of the form.

A device enforces its form. So where many records contradict a skip, a constraint or a calculation,
their device had another, and their answers are true. A few may be slips in a file edited by hand.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from emendo.authoring.forms.form import Question
from emendo.authoring.forms.translation import Translation
from emendo.authoring.forms.variables import Declared
from emendo.editing.engine.decoding import read_households
from emendo.editing.engine.detection import start_copy
from emendo.editing.engine.working_copy import WorkingCopy
from emendo.editing.spec.schema import Schema
from emendo.editing.spec.variables import learn_variables
from emendo.formats.data_file import DataFile
from emendo.formats.needs import Needs
from emendo.formats.reading import Reading
from emendo.formats.source import Source
from emendo.methods.arrays import Bools
from emendo.records.states import State
from emendo.records.table import concatenate, from_arrow
from emendo.rules.rule_set import Outcome
from emendo.steps.findings import Verdict
from emendo_client.errors import InvalidTable, InvalidValue
from emendo_client.v1.spec_pb2 import Spec

_LEAST_RECORDS, _LEAST_SHARE = 3, 0.05
_LEAST_BLANKS = 10
_ADVICE = "The form may have changed during the fieldwork."


class Fieldwork:
    """The data as they were reported, under a drafted spec."""

    def __init__(self, schema: Schema, work: WorkingCopy, source: Source) -> None:
        self._schema, self._work, self._source = schema, work, source
        self._starts = work.records.groups

    @classmethod
    def read(cls, spec: Spec, file: DataFile, reading: Reading) -> "Fieldwork | None":
        """Return None if the data have a fault, which `fit` will name."""
        del spec.steps[:]
        try:
            source = Source(file, Needs.of_spec(spec), reading)
            table = concatenate(from_arrow(source.columns(batch)) for batch in file.batches())
            schema = Schema(spec, learn_variables(spec, table, []))
            return cls(schema, start_copy(schema, read_households(schema, table)[0]), source)
        except (InvalidTable, InvalidValue):
            return None

    def relax_variables(self, variables: Mapping[str, Declared]) -> Iterator[str]:
        """Take from the variables what the data contradict, and yield a notice for each.

        A question is left alone while one that it depends on has just changed.
        """
        schema, changed = self._schema, set[int]()
        free = (j for j in range(len(schema.variables)) if j not in schema.skips.order)
        for j in (*free, *schema.skips.order):
            needs = schema.skips.conditions.get(j) or schema.skips.formulas.get(j)
            found = variables.get(name := schema.variables[j].name)
            if needs and changed.intersection(needs.positions):
                changed.add(j)
            elif found and name in self._source and (notice := self._relax(j, name, found)):
                changed.add(j)
                found.remarks.append(notice)
                yield notice

    def _relax(self, j: int, name: str, found: Declared) -> str:
        work, options = self._work, found.options
        answered, count = work.records.answered[:, j], self._counter(options.get("per") == "group")
        answers = count(answered)
        if "formula" in options:
            if not _are_many(wrong := count(answered & work.found.flagged[:, j]), answers):
                return ""
            found.remarks.append(f"The form's formula is {options.pop('formula')}.")
            found.make_optional()
            options["fixed"] = True
            return (
                f"{name} differs from the form's calculation in {wrong:,} of {answers:,} values, "
                f"so it is not computed again. {_ADVICE}"
            )
        closed = count(work.found.verdict[:, j] == Verdict.SHOULD_BE_SKIPPED.value)
        if "applicable_if" in options and _are_many(closed, answers):
            found.remarks.append(f"In the form, it applies if {options['applicable_if']}.")
            found.make_optional()
            return (
                f"{name} has {closed:,} of its {answers:,} answers where the form skips it, so it "
                f"gets no skip, and its blanks stay. {_ADVICE}"
            )
        blanks = count(self._blanks(j, name) & (work.states[:, j] == State.MISSING.value))
        if found.is_target and answers and blanks > max(answers, _LEAST_BLANKS - 1):
            found.make_optional(keep_skip=True)
            return (
                f"{name} is required, but blank in {blanks:,} of the {blanks + answers:,} cases in "
                f"which the form asks it, so its blanks stay. {_ADVICE} Delete its `optional` to "
                "impute them."
            )
        return ""

    def _blanks(self, j: int, name: str) -> Bools:
        """Mark the gaps whose question is certain to apply, unless they may be codes."""
        work, variable = self._work, self._schema.spec.variables[name]
        blanks: Bools = ~work.records.answered[:, j]
        if variable.optional or any(code[-1].isdigit() for code in variable.missing_codes):
            return np.zeros_like(blanks)
        if condition := self._schema.skips.conditions.get(j):
            blanks &= condition.evaluate(work.values, work.states, self._starts) == Outcome.PASS
        return blanks

    def relax_rules(self, translation: Translation) -> Iterator[str]:
        """Let the constraints that many answers break only warn, and yield a notice for each."""
        schema, k = self._schema, 0
        for question, own in translation.of.items():
            for i, (constraint, check) in enumerate(own.rules):
                failed = self._work.outcomes[:, k] == Outcome.FAIL.value
                count = self._counter(not question.repeats)
                wrong, answers = count(failed), count(self._answered(translation, question))
                if not constraint.is_soft and _are_many(wrong, answers):
                    own.rules[i] = replace(constraint, is_soft=True), check
                    yield (
                        f'The rule "{schema.rules.names[k]}" fails in {wrong:,} of {answers:,} '
                        f"cases, so it only warns. {_ADVICE}"
                    )
                k += 1

    def _answered(self, translation: Translation, question: Question) -> Bools:
        j = self._schema.positions.get(translation.plan.names[question])
        records = self._work.records
        return np.ones(len(records), np.bool_) if j is None else records.answered[:, j]

    def _counter(self, per_submission: bool) -> Callable[[Bools], int]:
        """A submission's answer is on each of its entries' records, and counts once."""
        starts = self._starts if per_submission else None
        if starts is None:
            return lambda marks: int(marks.sum())
        return lambda marks: int(np.logical_or.reduceat(marks, starts[:-1]).sum())


def _are_many(count: int, among: int) -> bool:
    return count >= max(_LEAST_RECORDS, _LEAST_SHARE * among)
