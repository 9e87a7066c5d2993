"""Users' text in LaTeX."""

import re
import unicodedata

_TEXT = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEXT |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_TEXT |= {"*": "{*}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}"}
_TEXT |= {sign: "\\" + sign for sign in "&%$#_{}"}
_TEXT |= {"\u2013": "{--}", "\u2014": "{---}", "\u2018": "{`}", "\u2019": "{'}", "…": r"\dots{}"}
_TEXT |= {"“": "{``}", "”": "{''}", "ł": r"\l{}", "Ł": r"\L{}", "œ": r"\oe{}", "Œ": r"\OE{}"}
_TEXT |= {"\u0131": r"\i{}", "§": r"\S{}", "€": r"\texteuro{}", "£": r"\pounds{}"}

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
_GREEK += "varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_MATH = {
    chr(first + place): rf"\mathrm{{{name}}}" if len(name) == 1 else "\\" + name
    for first, names in ((0x3B1, _GREEK), (0x391, _CAPITALS))
    for place, name in enumerate(names.split())
}
_MATH |= {"ϵ": r"\epsilon", "ϕ": r"\phi", "ϑ": r"\vartheta", "ϖ": r"\varpi", "\u03f1": r"\varrho"}
_MATH |= {"µ": r"\mu", "∆": r"\Delta", "±": r"\pm", "\xd7": r"\times", "÷": r"\div", "·": r"\cdot"}
_MATH |= {"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "\u2212": "-"}
_MATH |= {
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "√": r"\surd",
    "°": r"{}^\circ",
    "\u2113": r"\ell",
}
_MATH |= {"∇": r"\nabla", "∂": r"\partial", "∑": r"\Sigma", "∈": r"\in", "\u2032": "{}'"}

_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307", "`'^~=u.", strict=True))
_ACCENTS |= dict(zip("\u0308\u030a\u030b\u030c\u0323\u0327", '"rHvdc', strict=True))
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_LIGATURES = re.compile(r"(?<=-)(?=-)|(?<=,)(?=,)|(?<=')(?=')")


def _glyph(c: str) -> str:
    if c in _TEXT:
        return _TEXT[c]
    if c in _MATH:
        return rf"\ensuremath{{{_MATH[c]}}}"
    if (c.isascii() and c.isprintable()) or "\xc0" <= c <= "\xff":
        return c
    match unicodedata.decomposition(c).split():
        case [place, code] if place in _SCRIPTS:
            return f"{_SCRIPTS[place]}{{{_glyph(chr(int(code, 16)))}}}"
        case [letter, "0301"] if letter[0] != "<" and chr(int(letter, 16)) in _MATH:
            return rf"\ensuremath{{\acute{{{_MATH[chr(int(letter, 16))]}}}}}"
        case [letter, accent] if letter[0] != "<" and chr(int(accent, 16)) in _ACCENTS:
            return f"\\{_ACCENTS[chr(int(accent, 16))]}{{{_glyph(chr(int(letter, 16)))}}}"
    return f"{{[}}U+{ord(c):04X}{{]}}"


def latex_text(text: str) -> str:
    """Text that pdfLaTeX prints as it is. A letter without a glyph shows its code point."""
    pieces = _LIGATURES.split(unicodedata.normalize("NFC", " ".join(text.split())))
    return r"\kern0pt{}".join("".join(map(_glyph, piece)) for piece in pieces)
