"""python -m tests.platforms [PLATFORM ...]

lowest   the oldest Python, with every package at its declared lower bound
newest   conda-forge's newest Python, with the newest packages
windows  a Windows Python under Wine, with the pinned packages

Each follows the tutorial, and must get the results of the project's own environment. The default is
all three. They stay in .tools/platforms: delete it to start afresh, or to get a newer Python.
"""

import os
import sys

from scripts import programs
from tests.platforms import environments, tutorial
from tests.platforms.comparison import TOLERANCE, difference
from tests.platforms.environments import Failure, Platform, run

_PLATFORMS = {
    "lowest": environments.lowest,
    "newest": environments.newest,
    "windows": environments.windows,
}


def _check(platform: Platform, expected: dict[str, bytes]) -> None:
    results = tutorial.follow(platform)
    print(f"\n{platform.name}: {platform.versions()}")
    skipped = {f"from-{each}.csv" for each in environments.FORMATS if each not in platform.formats}
    names = [name for name in expected if name not in skipped]
    differences = {name: difference(expected[name], results.get(name, b"")) for name in names}
    if wrong := [f"{name}\n{how}" for name, how in differences.items() if how]:
        raise Failure("\n".join(wrong))
    same = sum(results.get(name) == expected[name] for name in names)
    print(f"All {len(names)} outputs agree within {TOLERANCE:g}, and {same} are the same bytes.")
    if platform.tests:
        pytest = ("-m", "pytest", "-q", "-p", "no:cacheprovider", *platform.tests)
        print(run(*platform.python, *pytest, variables=platform.variables).decode())


def main(names: list[str]) -> None:
    if not set(names) <= _PLATFORMS.keys():
        sys.exit(__doc__)
    os.environ.update(programs.tool_environment([]))
    programs.require("micromamba", "uv", *(["wine"] if "windows" in names else []))
    platforms = [_PLATFORMS[name]() for name in names]
    expected = tutorial.follow(environments.pinned())
    failed = []
    for platform in platforms:
        try:
            _check(platform, expected)
        except Failure as failure:
            print(f"It failed on {platform.name}:\n{failure}")
            failed.append(platform.name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(_PLATFORMS))
