"""`emendo init`"""

import click

from emendo.cli import arguments, terminal
from emendo.cli.reading_options import reading_options
from emendo.formats.plain_text import command_line
from emendo.formats.reading import Reading


@click.command()
@click.argument("data", type=arguments.FILE_OR_DASH, required=False)
@click.option(
    "--form",
    type=arguments.FILE,
    metavar="FORM",
    help="Import the questionnaire: an XLSForm, or a SurveyJS definition.",
)
@click.option(
    "--repeat",
    metavar="NAME",
    help="The form's repeat whose entries are the records, or `none` for the submissions alone. "
    "The default is the repeat with the most questions.",
)
@click.option(
    "--rules",
    type=arguments.FILE,
    multiple=True,
    metavar="FILE",
    help="Import edit rules: validate's R or YAML, or Banff's edits. May be repeated.",
)
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="SPEC",
    help="The TOML file to write. The default is standard output.",
)
@click.option(
    "--estimates",
    type=arguments.FILE,
    metavar="FILE",
    help="Also draft a spec for `emendo estimate`, with a mean or shares for each variable.",
)
@click.option("--name", help="The model's name. The default is that of DATA.")
@click.option("--force", is_flag=True, help="Replace the files to write, if they exist.")
@reading_options
def init(
    data: str | None,
    form: str | None,
    repeat: str | None,
    rules: tuple[str, ...],
    output: str,
    estimates: str | None,
    name: str | None,
    force: bool,
    reading: Reading,
) -> None:
    """Draft a commented spec from DATA, a form, files of rules, or several of these."""
    from emendo.authoring.drafts import draft_file
    from emendo.formats.opening import named_like
    from emendo.formats.outputs import Outputs
    from emendo_client.drafting import check_draft_path, draft_options

    if data is None and form is None and not rules:
        raise click.UsageError("Missing argument 'DATA'. Give it, or --form, or --rules.")
    for path in filter(None, (output, estimates)):
        check_draft_path(path, force, "--force")
    options = draft_options(name or "", form, rules, repeat or "")
    with Outputs(output, estimates, spared=[*filter(None, (data, form)), *rules]) as outputs:
        draft = draft_file(data, reading, terminal.NOTICES, options)
        outputs[output].write_bytes(draft.text.encode(errors="replace"))
        if estimates:
            outputs[estimates].write_bytes(draft.estimates.encode(errors="replace"))
    terminal.summarise(draft.summary, output)
    if output != "-":
        source = [] if data is None else [data, *reading.flags()]
        commands = [command_line("emendo", "fit", output, *source)]
        if data is not None:
            edited = named_like(data, "edited")
            commands.append(command_line("emendo", "impute", draft["name"], *source, "-o", edited))
            if estimates:
                commands.append(command_line("emendo", "estimate", estimates, edited))
        listed = "\n  ".join(commands)
        terminal.summarise(f"\nWrote {output}. Review it, then run:\n\n  {listed}", output)
