"""Codes that a program saved as floats, as pandas does in a column with gaps: `47.0` for `47`."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pyarrow.compute as pc

from emendo.formats import arrays
from emendo.formats.data_file import Array

# Three zeros could be thousands.
_FLOAT = r"(-?(?:0|[1-9][0-9]{0,14}))([.,]00?)"


@dataclass
class Ending:
    """The ending, such as `.0`, of every cell with a digit in a column, if they share one."""

    zeros: str = ""
    refuted: bool = False

    @classmethod
    def unless_among(cls, codes: Collection[str]) -> "Ending":
        """A spec that spells a code with such an ending means it."""
        return cls(refuted=any(re.fullmatch(_FLOAT, code) for code in codes))

    def observe(self, texts: Array) -> None:
        figures = texts.filter(pc.match_substring_regex(texts, "[0-9]"))
        if not len(figures):
            return
        first = re.fullmatch(_FLOAT, figures[0].as_py())
        zeros = self.zeros or (first[2] if first else "")
        shared = arrays.mask(pc.ends_with(figures, zeros)) & arrays.matching(figures, _FLOAT)
        self.zeros, self.refuted = (zeros, False) if first and shared.all() else ("", True)

    def removed(self, texts: Array) -> Array:
        """Return the cells as numbers, like a typed file's, or as text if there are words too."""
        bare = pc.replace_substring_regex(texts, f"^{_FLOAT}$", r"\1")
        return bare if (numbers := arrays.parsed(bare)) is None else numbers

    def added(self, cells: Array) -> Array:
        """Spell new codes like the old ones, so that the column does not gain a second `47`."""
        whole = r"^(-?)0*([0-9]+)$"
        return pc.replace_substring_regex(arrays.as_text(cells), whole, rf"\1\2{self.zeros}")
