"""Write translated rules as TOML: edit rules for the draft, and rules on estimates apart."""

from collections.abc import Iterator, Sequence

from emendo.authoring.drafting.writing import comment, expression, quoted
from emendo.authoring.rule_files.translating import Translated
from emendo.authoring.untranslated import comment_on
from emendo.rules.edit_rule import MAX_MESSAGE
from emendo_client.v1.drafting_pb2 import Untranslated

_QUANTILES = "A quantile is one of the values here, where R may take a point between two."


class RuleWriter:
    """Gives each rule a name that is not `taken`."""

    def __init__(self, taken: set[str]) -> None:
        self._copies = dict.fromkeys(taken, 1)

    def section(self, entry: Translated | Untranslated) -> str:
        return "\n".join(
            comment_on(entry) if isinstance(entry, Untranslated) else self._rule(entry)
        )

    def _rule(self, rule: Translated) -> Iterator[str]:
        source = rule.source
        message = next((text for text in source.messages if len(text) <= MAX_MESSAGE), "")
        remarks = [source.remark, *(text for text in source.messages if text != message)]
        if any(estimate.quantile for estimate in rule.estimates.values()):
            remarks.append(_QUANTILES)
        yield from comment(": ".join(filter(None, [source.place, " ".join(filter(None, remarks))])))
        if not rule.check:
            yield from comment(f"The types or the id above already require this: {source.text}")
            return
        name = source.name
        while name in self._copies:
            self._copies[source.name] += 1
            name = f"{source.name} ({self._copies[source.name]})"
        self._copies[name] = 1
        yield from ("[[rules]]", f"name = {quoted(name)}", f"check = {expression(rule.check)}")
        yield from [f"tolerance = {rule.tolerance!r}"] if rule.tolerance else []
        yield from ['severity = "soft"'] if source.is_soft and not rule.estimates else []
        yield from [f"message = {quoted(message)}"] if message else []


def estimates_spec(rules: Sequence[Translated]) -> str:
    """Return the estimates that some rules on aggregates need, and those rules."""
    estimates = {name: each for rule in rules for name, each in rule.estimates.items()}
    sections = ["\n".join(estimate.lines(name)) for name, estimate in estimates.items()]
    return "\n\n".join([*sections, *map(RuleWriter(set()).section, rules)])
