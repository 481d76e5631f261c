"""Check the options of a method that name some of its step's targets."""

from collections.abc import Iterable

from emendo.records import options
from emendo.steps.interface import Setting
from emendo_client.errors import did_you_mean


def check_targets(setting: Setting, names: Iterable[str], path: str, field: str) -> None:
    targets = [target.name for target in setting.targets]
    for name in sorted(set(names) - set(targets)):
        problem = f'"{name}" is not a target of this step.{did_you_mean(name, targets)}'
        raise options.invalid(path, field, problem)
