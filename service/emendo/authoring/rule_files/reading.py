"""Tell each rule file's system by its content, and read it."""

from collections.abc import Sequence

from emendo.authoring.rule_files import banff
from emendo.authoring.rule_files.expansion import expanded
from emendo.authoring.rule_files.sources import MAX_BYTES, RuleFile, refusal, too_many
from emendo.authoring.rule_files.validate_files import (
    ValidateFile,
    read_validate,
    table_delimiter,
)
from emendo.rules.rule_set import MAX_RULES
from emendo_client.decoding import decoded
from emendo_client.v1.drafting_pb2 import ImportedFile

_KINDS = "A rule file has the R or YAML of the validate package, or Banff's edits."


def read_files(files: Sequence[ImportedFile]) -> list[RuleFile]:
    if sum(len(file.content) for file in files) > MAX_BYTES:
        largest = max(files, key=lambda file: len(file.content))
        raise refusal(largest.name, f"rule files may have at most {MAX_BYTES >> 20} MiB in all.")
    read = [_read(file.name or "the rules", file.content) for file in files]
    of_validate = iter(expanded([file for file in read if isinstance(file, ValidateFile)]))
    found = [next(of_validate) if isinstance(file, ValidateFile) else file for file in read]
    count = 0
    for file in found:
        if (count := count + len(file.entries)) > MAX_RULES:
            raise too_many(file.name)
    return found


def _read(name: str, content: bytes) -> RuleFile | ValidateFile:
    try:
        text = decoded(content)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise refusal(name, f"it is not text. {_KINDS}")
    file: RuleFile | ValidateFile
    if text.lstrip().startswith("<"):
        file = banff.read_processor_xml(name, content.lstrip())
    elif not table_delimiter(text) and banff.is_banff(name, text):
        file = banff.read_banff(name, text)
    else:
        file = read_validate(name, text)
    if not file.entries and not (isinstance(file, ValidateFile) and file.includes):
        raise refusal(name, f"it has no rules. {_KINDS}")
    return file
