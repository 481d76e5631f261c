"""The options that say how to read a data file."""

from dataclasses import asdict, dataclass, replace

PRESETS = ("survey-solutions",)
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Reading:
    """None means that the reader detects it."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    preset: str | None = None

    def for_companion(self) -> "Reading":
        """Return the options that also suit a second file, such as last period's."""
        return replace(self, delimiter=None, encoding=None, header_row=None, sheet=None)

    def flags(self) -> list[str]:
        """Return the options as a command line gives them."""
        given = {**asdict(self), "decimal": {".": "point", ",": "comma"}.get(self.decimal or "")}
        return [
            word
            for option, value in given.items()
            if value is not None
            for word in (f"--{option.replace('_', '-')}", "tab" if value == "\t" else str(value))
        ]
