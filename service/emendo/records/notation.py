"""Numbers as people write them: `1 234,5`, `1,234.50`, `(12)`, `€ 5`."""

import re
import unicodedata

OTHER_MARK = {".": ",", ",": "."}
# The last group has three digits. Before it, India's have two.
_GROUPED = r"[1-9][0-9]{{0,2}}({0}[0-9]{{3}})+|[1-9][0-9]?({0}[0-9]{{2}})+{0}[0-9]{{3}}"
SYNTAX = {
    mark: rf"[+-]?(([0-9]+|{_GROUPED.format(f'[{other}]')}|{_GROUPED.format(' ')})"
    rf"([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"
    for mark, other in OTHER_MARK.items()
}
"""For each decimal mark, the pattern of a number that has been through `in_ascii`."""
_CURRENCY = re.compile(r"^([-+(]?) ?[$€£¥₹₩₽₺₪₦] ?| ?[$€£¥₹₩₽₺₪₦](?=[-)]?$)")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "'": " ", "\u2019": " "})


def readings(text: str, likelier_mark: str) -> list[float]:
    """Return the numbers that a text may spell. `1,234` has two, one for each decimal mark."""
    text = in_ascii(text)
    numbers = (
        float(text.replace(OTHER_MARK[mark], "").replace(" ", "").replace(mark, "."))
        for mark in sorted(SYNTAX, key=lambda mark: mark != likelier_mark)
        if re.fullmatch(SYNTAX[mark], text)
    )
    return list(dict.fromkeys(numbers))


def in_ascii(cell: str) -> str:
    """Reduce signs, spaces and digits to their ASCII forms, and drop a currency symbol."""
    # NFKC would make 10² into 102, so only true digits and spaces are reduced.
    if not cell.isascii():
        cell = "".join(map(_ascii, cell))
    cell = _CURRENCY.sub(lambda found: found[1] or "", cell.translate(_SIGNS)).strip()
    if bracketed := re.fullmatch(r"\( ?([0-9.,][^()]*?) ?\)|([0-9.,].*?) ?-", cell):
        return f"-{bracketed[1] or bracketed[2]}"
    return re.sub(r"^([-+]) ", r"\1", cell)


def _ascii(character: str) -> str:
    if character.isdecimal():
        return str(int(character))
    if character.isspace():
        return " "
    wide = unicodedata.decomposition(character).startswith("<wide>")
    return unicodedata.normalize("NFKC", character) if wide else character
