"""`emendo init`"""

from pathlib import Path

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import command_line
from emendo.formats.reading import Reading


@click.command()
@arguments.data
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="SPEC",
    help="The TOML file to write. The default is standard output.",
)
@click.option("--name", help="The model's name. The default is that of DATA.")
@click.option("--force", is_flag=True, help="Replace SPEC if it exists.")
@reading_options
def init(data: str, output: str, name: str | None, force: bool, reading: Reading) -> None:
    """Draft a commented spec from DATA: id, weight, types, missing codes, skips, sums and steps."""
    from emendo.authoring.drafting.draft import draft, model_name
    from emendo.formats import opening
    from emendo.formats.outputs import Outputs
    from emendo_client.errors import InvalidFile

    if Path(output).suffix.lower() == ".json":
        raise InvalidFile(
            f"{output}: the draft is TOML, since it has comments. End its name in .toml."
        )
    if Path(output).is_file() and not force:
        raise InvalidFile(f"{output}: it exists, and may hold your own work. --force replaces it.")
    name = name or model_name(data)
    with Outputs(output, spared=[data]) as outputs, opening.opened(data, reading) as file:
        try:
            drafted = draft(file, reading, name)
            outputs[output].write_bytes(drafted.spec.encode(errors="replace"))
        finally:
            terminal.notify(file.notices, file.name)
    terminal.report(outputs, drafted.summary)
    if output != "-":
        source = [data, *reading.flags()]
        fit = command_line("emendo", "fit", output, *source)
        edited = opening.named_like(data, "edited")
        impute = command_line("emendo", "impute", name, *source, "-o", edited)
        terminal.report(outputs, f"\nWrote {output}. Review it, then run:\n\n  {fit}\n  {impute}")
