"""What the readers of rule files give: each rule as a tree, with its name and place."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from emendo.rules.rule_set import MAX_RULES
from emendo.rules.tokens import MAX_LENGTH
from emendo_client.errors import InvalidFile
from emendo_client.v1.drafting_pb2 import Untranslated

MAX_DEPTH = 100
MAX_PARTS = 20_000
MAX_BYTES = 2 * 2**20


class Untranslatable(Exception):
    """A rule is valid in its own system, but a spec cannot express it. The argument says why."""


class TooLarge(Exception):
    """An expression is past the limits of a rule."""


def refusal(place: str, problem: str) -> InvalidFile:
    return InvalidFile(f"{place}: {problem}")


def too_many(place: str) -> InvalidFile:
    return refusal(place, f"a spec may have at most {MAX_RULES:,} rules.")


def too_large(place: str) -> InvalidFile:
    limits = f"{MAX_LENGTH:,} characters or {MAX_DEPTH} levels"
    return refusal(
        place, f"this rule has more than {limits}, once it is written out. Split it into several."
    )


@dataclass(frozen=True)
class Tree:
    """An expression of R. Banff's edits are read into the same form.

    `op` is number, string, name, call, argument (a named one), or an operator or keyword of R.
    Sums and chains of `&` or `|` are flat, and a subtracted term is a `-` of one part.
    """

    op: str
    parts: tuple["Tree", ...] = ()
    text: str = ""  # a literal, or the name of a variable, function or argument
    span: tuple[int, int] = field(default=(0, 0), compare=False)  # of a call's argument
    depth: int = field(init=False, compare=False)
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((part.depth for part in self.parts), default=0))
        object.__setattr__(self, "size", 1 + sum(part.size for part in self.parts))
        if self.depth > MAX_DEPTH or self.size > MAX_PARTS:
            raise TooLarge

    def walk(self) -> Iterator["Tree"]:
        waiting = [self]
        while waiting:
            yield (tree := waiting.pop())
            waiting.extend(reversed(tree.parts))

    @property
    def bare(self) -> "Tree":
        """The expression without the brackets around it."""
        return self.parts[0].bare if self.op in ("(", "{") and len(self.parts) == 1 else self

    def calls(self, *functions: str) -> bool:
        return self.op == "call" and self.text in functions


@dataclass(frozen=True)
class Dialect:
    """How a system judges its rules."""

    equal_within: float
    unequal_within: float
    is_banff: bool = False  # Its names ignore case, and its tolerance holds for every edit.
    unknown_fails: bool = False


@dataclass(frozen=True)
class SourceRule:
    name: str
    place: str
    text: str
    tree: Tree
    dialect: Dialect
    messages: tuple[str, ...] = ()  # the fittest for a respondent first
    remark: str = ""  # the comment above it
    is_soft: bool = False


@dataclass
class RuleFile:
    name: str
    system: str
    entries: list[SourceRule | Untranslated]
    notices: list[str] = field(default_factory=list)
