"""Rewrite R's regular expressions and wildcards in the syntax of RE2."""

import re

_CLASSES = {"alpha": r"\pL", "upper": r"\p{Lu}", "lower": r"\p{Ll}", "alnum": r"\pL\d"}
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|[^\]])*+\]|\{,|.", re.DOTALL)
_PERL_PIECE = re.compile(r"\\.|.", re.DOTALL)
_OUTSIDE = {r"\w": r"[\pL\d_]", r"\W": r"[^\pL\d_]", r"\<": r"\b", r"\>": r"\b", "{,": "{0,"}
_DIGITS = re.compile(r"\^(?:\\d|\[0-9\]|\[\[:digit:\]\])(?:[+*]|\{(\d{1,2})(,(\d{0,2}))?\})\$")
_NUMBER = r"[-+]?~((\d~)+(\.~)?(\d~)*|\.~(\d~)+)([eE]~[-+]?~(\d~)+)?"  # with ~ between characters
_REMOVABLE = re.compile(r"\[[^\w^\[\]]+\]|\\?[^\w.^$|*+?(){}\[\\]|\\[.$]|[A-DF-Za-df-z_]+")


def of_regex(pattern: str, is_perl: bool) -> str:
    """R's own syntax knows letters of any alphabet, and takes a backslash in [] as it is."""
    pieces = (_PERL_PIECE if is_perl else _PIECE).findall(pattern)
    return "".join(_printable(piece if is_perl else _of_piece(piece)) for piece in pieces)


def _of_piece(piece: str) -> str:
    if len(piece) == 1 or piece[0] != "[":
        return _OUTSIDE.get(piece, piece)
    inner = piece.replace("\\", "\\\\")
    return re.sub(r"\[:(\w+):\]", lambda found: _CLASSES.get(found[1], found[0]), inner)


def _printable(piece: str) -> str:
    if len(piece) == 2 and piece[0] == "\\" and not _is_plain(piece[1]):
        piece = piece[1]
    return "".join(c if _is_plain(c) else f"\\x{{{ord(c):x}}}" for c in piece)


def _is_plain(character: str) -> bool:
    return character.isprintable() and character != '"'


def of_text(text: str) -> str:
    return _printable(re.sub(r"([\\.+*?()|\[\]{}^$])", r"\\\1", text))


def of_wildcards(pattern: str) -> str:
    """As R's glob2rx does, this leaves other characters of a regular expression their meaning."""
    escaped = re.sub(r"[.(\[{]", lambda found: "\\" + found[0], pattern.removeprefix("^"))
    return of_regex("^" + escaped.replace("*", ".*").replace("?", ".") + "$", is_perl=False)


def of_number(removed: str = "") -> str | None:
    """Return the pattern of a text that is a number, once gsub has taken `removed` out of it."""
    if not removed:
        return r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
    if not _REMOVABLE.fullmatch(removed):  # It could take digits, or overlap with a sign.
        return None
    if any(low < "0" <= high or low > "9" for low, high in re.findall(r"([^\[])-([^\]])", removed)):
        return None  # A range of characters may hold digits, or the e of an exponent.
    skipped = f"(?:{of_regex(removed, is_perl=False)})"
    ends = rf"(?:{skipped}|\s)*"
    return f"^{ends}{_NUMBER.replace('~', f'{skipped}*')}{ends}$"


def digits_of(pattern: str) -> tuple[int, int | None] | None:
    """Return the least and the most digits that a pattern of digits alone allows."""
    found = _DIGITS.fullmatch(pattern)
    if not found or not found[1]:
        return found and (1, None)
    least = int(found[1])
    return least, (int(found[3]) if found[3] else None) if found[2] else least
