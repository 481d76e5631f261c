"""Run `init` on a frame, as a newcomer would."""

import tomllib

import pandas as pd


def drafted(workspace, frame, **saving):
    frame.to_csv("in.csv", index=False, **saving)
    return tomllib.loads(workspace.run("init in.csv").stdout)


def follow(workspace, arguments):
    """Run `init` and the two commands that it advises. Return its notices and its draft."""
    result = workspace.run(f"init {arguments} -o spec.toml")
    for line in result.stdout.splitlines()[-2:]:
        workspace.run(line.strip().removeprefix("emendo "))
    return result.stderr, tomllib.loads(workspace.read("spec.toml"))


def edited_by_draft(workspace, frame):
    """Return the frame after `init`, `fit` and `impute --replace-flagged`."""
    frame.to_csv("in.csv", index=False)
    workspace.run("init in.csv -o spec.toml --name m")
    workspace.run("fit spec.toml in.csv")
    workspace.run("impute m in.csv --replace-flagged -o edited.csv")
    return pd.read_csv("edited.csv")


def option(spec, name):
    """Return one option's values, by variable."""
    return {key: options[name] for key, options in spec["variables"].items() if name in options}
