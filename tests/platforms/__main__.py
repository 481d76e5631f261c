"""python -m tests.platforms [PLATFORM ...]

lowest   the oldest Python, with every package at its declared lower bound
newest   conda-forge's newest Python, with the newest packages
windows  a Windows Python under Wine, with the pinned packages

Each follows the tutorial, and must get the results of the project's own environment. The default is
all three. They stay in .tools/platforms: delete it to start afresh, or to get a newer Python.
"""

import os
import subprocess
import sys

from scripts import programs
from tests.platforms import environments, tutorial
from tests.platforms.comparison import TOLERANCE, difference

_PLATFORMS = {
    "lowest": environments.lowest,
    "newest": environments.newest,
    "windows": environments.windows,
}


def _passes(platform: environments.Platform, expected: dict[str, bytes]) -> bool:
    results = tutorial.follow(platform)
    skipped = {f"from-{each}.csv" for each in environments.FORMATS if each not in platform.formats}
    names = [name for name in expected if name not in skipped]
    wrong = [(name, difference(expected[name], results.get(name, b""))) for name in names]
    wrong = [f"{name}\n{how}" for name, how in wrong if how]
    if platform.tests:
        pytest = [*platform.python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *platform.tests]
        if subprocess.run(
            pytest, cwd=environments.ROOT, env=platform.variables, input=b""
        ).returncode:
            wrong.append("Its own tests fail.")
    same = sum(results.get(name) == expected[name] for name in names)
    print(f"\n{platform.name}: {platform.versions()}", *wrong, sep="\n")
    if not wrong:
        print(
            f"All {len(names)} outputs agree within {TOLERANCE:g}, and {same} are the same bytes."
        )
    return not wrong


def main(names: list[str]) -> None:
    if not set(names) <= _PLATFORMS.keys():
        sys.exit(__doc__)
    os.environ.update(programs.tool_environment([]))
    programs.require("micromamba", "uv", *(["wine"] if "windows" in names else []))
    platforms = [_PLATFORMS[name]() for name in names]
    expected = tutorial.follow(environments.pinned())
    if failed := [platform.name for platform in platforms if not _passes(platform, expected)]:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(_PLATFORMS))
