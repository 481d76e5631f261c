"""How a draft shows the parts of a form or a rule file that could not be translated."""

from emendo.authoring.drafting.writing import comment
from emendo.formats.plain_text import printable
from emendo_client.v1.drafting_pb2 import Untranslated


def notice_of(part: Untranslated) -> str:
    return f"{part.place}: not translated. {part.reason}"


def comment_on(part: Untranslated) -> list[str]:
    """Return TOML comments with the part's place and reason, and its whole text."""
    lines = (f"#   {printable(line)}".rstrip() for line in part.text.splitlines())
    return [*comment(f"Not translated: {part.place}. {part.reason}"), *lines]
