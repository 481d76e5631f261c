"""`emendo init`"""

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
    from emendo.authoring.drafting.draft import draft_file
    from emendo.formats.opening import named_like
    from emendo.formats.outputs import Outputs
    from emendo_client.drafting import check_draft_path

    check_draft_path(output, force, "--force")
    with Outputs(output, spared=[data]) as outputs:
        draft = draft_file(data, reading, terminal.NOTICES, name)
        outputs[output].write_bytes(draft.text.encode(errors="replace"))
    terminal.summarise(draft.summary, output)
    if output != "-":
        source = [data, *reading.flags()]
        fit = command_line("emendo", "fit", output, *source)
        edited = named_like(data, "edited")
        impute = command_line("emendo", "impute", draft["name"], *source, "-o", edited)
        terminal.summarise(f"\nWrote {output}. Review it, then run:\n\n  {fit}\n  {impute}", output)
