"""Mathematics in plain letters, for output that is not UTF-8.

2.89 × 10⁻⁶ ± 4% reads 2.89e-06 +/- 4%.
"""

import codecs
import re
import unicodedata

_RAISED = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "+-0123456789")
_SIGNS = {
    "-": "−–—‐‑",
    "*": "·⋅∙∗",
    "/": "÷∕⁄",
    "'": "′‘’",
    '"': "“”",
    "^": "ˆ",
    "x": "×",
    "+/-": "±",
    "...": "…",
    "<=": "≤⩽",
    ">=": "≥⩾",
    "!=": "≠",
    "~": "≈",
    "->": "→",
    "<->": "↔⇌",
    "^T": "ᵀ",
    "_hat": "\N{COMBINING CIRCUMFLEX ACCENT}",
    "d": "∂",
    "&": "∧",
    "|": "∨∣",
    "!": "⚠¬",
    "U": "∪",
}
_WORDS = {
    "ε": "eps",
    "λ": "lambda",
    "Λ": "Lambda",
    "∞": "inf",
    "√": "sqrt",
    "∇": "grad",
    "∫": "integral",
    "§": "section",
}
_SPELLINGS = {sign: plain for plain, signs in _SIGNS.items() for sign in signs}


def spelled(text: str, encoding: str | None) -> str:
    """The text as it reads best in an encoding. Letters that it has, as in a name, are kept."""
    if text.isascii() or encoding is None or codecs.lookup(encoding).name.startswith("utf"):
        return text
    text = re.sub(
        f"(?<=\\d)\\s×\\s10([⁺⁻]?[{_RAISED[2:]}]+)",
        lambda power: f"e{int(_lowered(power[1])):+03d}",
        text,
    )
    text = re.sub(f"[{_RAISED}]+", lambda power: f"^{_lowered(power[0])}", text)
    return re.sub(r"[^\x00-\x7f]", lambda found: _letter(text, found.start(), encoding), text)


def _lowered(exponent: str) -> str:
    return exponent.translate(_LOWERED)


def _letter(text: str, place: int, encoding: str) -> str:
    letter = text[place]
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    # cp437 has a few Greek letters. Only an encoding for Greek has them all.
    if letter.isalpha() and _has(encoding, letter) and (not greek or _has(encoding, "ξ")):
        return letter
    word = _WORDS.get(letter)
    if word is None and greek:
        word = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    if word is not None:
        return _spaced(word, before=text[place - 1 : place], after=text[place + 1 : place + 2])
    parts = (
        _SPELLINGS.get(part, part)
        for part in unicodedata.normalize("NFKD", letter)
        if part.isascii() or part == "⁄"
    )
    return "".join(parts) or letter.encode(encoding, "backslashreplace").decode(encoding)


def _spaced(word: str, before: str, after: str) -> str:
    """Keep a word apart from the letters on either side of it, but not from its subscript."""
    if re.match("[A-Za-z¼-¾]", before):
        word = " " + word
    if after.isalnum() and after not in "₀₁₂₃₄₅₆₇₈₉":
        word += " "
    return word


def _has(encoding: str, letter: str) -> bool:
    return bool(letter.encode(encoding, "ignore"))
