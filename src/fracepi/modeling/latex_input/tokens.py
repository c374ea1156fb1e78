"""LaTeX as tokens that know their place, with comments gone and macros written out."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from fracepi import limits
from fracepi.errors import ModelError
from fracepi.modeling.characters import PASTED
from fracepi.modeling.typesetting.alphabet import FACES, GREEK
from fracepi.wording import blanked

_KERN = r"\\(?:m?kern|[hm]skip)\s*-?\s*(?:[0-9.]+\s*[a-z]{2}|\\nulldelimiterspace)"
_TOKEN = re.compile(
    r"%[^\n]*|\\(?:begin|end)\s*\{[A-Za-z]+\*?\}|\$\$|#[1-9]|\.\.\.+|:=|[<>]="
    r"|\\\\\*?(?:\s*\[\s*-?[0-9.]+\s*[a-z]{2}\s*\])?"
    r"|\\(?:tag|[hv]space|operatorname|(?:re)?newcommand|DeclareMathOperator)\*"
    rf"|{_KERN}|\\[A-Za-z]+|\\.|\s+|[₀-₉ₐ-ₜᵢ-ᵥ]+|[⁰¹²³⁴-⁹⁻]+|.[\u0302-\u0304\u0307]?",
    re.DOTALL,
)
# What Python makes of \alpha, \beta, \frac, \varphi, \tau and \rho in a string that is not raw.
_ESCAPED = re.compile(r"[\a\b\v]|\f(?=rac)|\t(?=au|heta|imes|ext|ilde)|\r(?=ho|ight)")
_PERCENTAGE = re.compile(r"= ?[0-9.]{1,20}(?:\$(?=%.))?(%)")
_HIDDEN = {r"\iffalse": (r"\fi", r"\else"), r"\begin{comment}": (r"\end{comment}",)}
_COMBINING = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_CHARACTERS = {
    **{letter: f"\\{word}" for word, letter in GREEK.items()},
    **{c: f"\\{face}{{{to}}}" for face, letters in FACES.items() for to, c in letters.items()},
    "≤": r"\le",
    "≥": r"\ge",
    "′": "'",
    "’": "'",
    "∂": r"\partial",
    "∑": r"\sum",
    "∈": r"\in",
    "…": r"\dots",
    "ℓ": r"\ell",
    "∞": r"\infty",
    "≈": "=",
    "∫": r"\int",
}
_DEFINERS = ("newcommand", "renewcommand", "providecommand", "def", "DeclareMathOperator")
# Macros of LaTeX and its common packages: the number of arguments, and what is left in print.
_STANDARD = {
    name: (count, body)
    for names, count, body in [
        ("label tag color vspace cite ref eqref phantom vphantom hphantom noalign", 1, ""),
        ("usepackage documentclass includegraphics footnote mspace", 1, ""),
        ("setlength", 2, ""),
        ("textcolor", 2, "{#2}"),
        ("boxed ensuremath mathop mathord smash lefteqn pmb", 1, "{#1}"),
        ("hspace", 1, r"\quad"),
        ("intertext shortintertext", 1, r"\\ \text{#1 }\\"),
        ("prescript", 3, "{}^{#1}_{#2}#3"),
        ("sideset", 3, "{}#1#3#2"),
        ("leftidx", 3, "{}#1#2#3"),
        ("dv odv diff", 2, r"\frac{d#1}{d#2}"),
        ("overset stackrel", 2, "#2^{#1}"),
        ("abs", 1, "|#1|"),
    ]
    for name in names.split()
}


class Place(NamedTuple):
    """A position in a text, which `label` names if it is a file or an argument."""

    text: str
    offset: int
    label: str = ""

    def __str__(self) -> str:
        line = self.text.count("\n", 0, self.offset) + 1
        column = self.offset - self.text.rfind("\n", 0, self.offset)
        return f"{self.label}{', ' if self.label else ''}line {line}, column {column}"

    def error(self, message: str) -> ModelError:
        start = max(self.text.rfind("\n", 0, self.offset) + 1, self.offset - 45)
        excerpt = blanked(self.text[start : start + 90].partition("\n")[0])
        return ModelError(f"{self}: {message}\n    {excerpt}\n    {' ' * (self.offset - start)}^")


class Token(NamedTuple):
    text: str
    place: Place


class Allowance:
    """Counts the work of reading, which macros, sums and functions can multiply."""

    def __init__(self) -> None:
        self.left = limits.LATEX_TOKENS

    def spend(self, count: int, place: Place) -> None:
        self.left -= count
        if self.left < 0:
            raise place.error(
                "With its macros, sums and functions written out, the LaTeX exceeds the limit of "
                f"{limits.LATEX_TOKENS:,} symbols."
            )


def _in_ascii(text: str) -> str:
    if text in _CHARACTERS:
        return _CHARACTERS[text]
    if (parts := unicodedata.normalize("NFD", text))[-1] in _COMBINING and len(parts) == 2:
        return f"\\{_COMBINING[parts[1]]}{{{_in_ascii(parts[0])}}}"
    plain = unicodedata.normalize("NFKC", text).translate(PASTED)
    if mark := {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(text[0]).split(" ")[0]):
        return f"{mark}{{{plain}}}"
    return _CHARACTERS.get(plain, plain)


def _split(text: str, label: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        found, place = match[0], Place(text, match.start(), label)
        if found.isspace() or re.match(_KERN, found):
            yield Token("\n" if "\n" in found else " ", place)
        elif found[0] == "%":
            continue
        elif not found.isascii():
            yield from (Token(each, place) for each in _TOKEN.findall(_in_ascii(found)))
        elif found.startswith("\\\\"):
            yield Token("\\\\", place)
        else:
            yield Token(re.sub(r"[\s*]", "", found) if len(found) > 2 else found, place)


class Stream:
    """Tokens to be read in turn, with TeX's ways of taking an argument."""

    def __init__(self, tokens: list[Token]) -> None:
        self.left = tokens[::-1]

    def peek(self) -> str:
        """The next token that is no blank, or "" at the end."""
        while self.left and self.left[-1].text.isspace():
            self.left.pop()
        return self.left[-1].text if self.left else ""

    def until(self, closer: str, opener: Token) -> list[Token]:
        taken: list[Token] = []
        depth = 0
        while self.left:
            token = self.left.pop()
            if token.text == closer and not depth:
                return taken
            depth += (token.text == "{") - (token.text == "}")
            taken.append(token)
        raise opener.place.error(f"The '{opener.text}' is never closed.")

    def argument(self, owner: Token) -> list[Token]:
        if self.peek() in ("", "}"):
            raise owner.place.error(f"'{owner.text}' lacks an argument.")
        first = self.left.pop()
        return self.until("}", first) if first.text == "{" else [first]

    def option(self) -> list[Token] | None:
        return self.until("]", self.left.pop()) if self.peek() == "[" else None


class _Macro(NamedTuple):
    arity: int
    body: list[Token]
    default: list[Token] | None = None


def _definition(stream: Stream, definer: Token) -> tuple[str, _Macro]:
    name = "".join(token.text for token in stream.argument(definer)).strip()
    digits = "".join(token.text for token in stream.option() or ()).strip() or "0"
    if not re.fullmatch(r"\\[A-Za-z]+", name) or not re.fullmatch("[0-9]", digits):
        raise definer.place.error(r"A macro is defined as \newcommand{\name}[2]{...}.")
    count, default = int(digits), stream.option()
    while stream.peek().startswith("#"):
        stream.left.pop()
        count += 1
    body = stream.argument(definer)
    if definer.text == r"\DeclareMathOperator":
        body = [*_written(r"\mathrm{", definer), *body, *_written("}", definer)]
    return name, _Macro(count, body, default)


def _written(text: str, at: Token) -> list[Token]:
    return [Token(each, at.place) for each in _TOKEN.findall(text)]


def _expansion(stream: Stream, macro: _Macro, use: Token) -> Iterator[Token]:
    arguments = []
    if macro.default is not None:
        arguments.append(macro.default if (given := stream.option()) is None else given)
    arguments += [stream.argument(use) for _ in range(macro.arity - len(arguments))]
    numbered = {f"#{index}": each for index, each in enumerate(arguments, 1)}
    for token in macro.body:
        yield from numbered.get(token.text, [Token(token.text, use.place)])


def tokens_of(text: str, label: str, allowance: Allowance) -> list[Token]:
    """The tokens of a document's body, or of a part of one.

    Some archives make a document of each formula, so that a text may hold many.
    """
    if escaped := _ESCAPED.search(text):
        raise Place(text, escaped.start(), label).error(
            'A backslash has become a control character. In Python, write LaTeX as r"...".'
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    allowance.spend(len(text), Place(text, 0, label))
    if share := _PERCENTAGE.search(re.sub(r"(?m)^\s?%.*", lambda m: " " * len(m[0]), text)):
        raise Place(text, share.start(1), label).error(
            r"This % starts a comment. For a percentage write \%, or else put a space before it."
        )
    stream = Stream(list(_split(text, label)))
    macros: dict[str, _Macro] = {}
    done: list[Token] = []
    preamble, last_body = 0, text.rfind(r"\begin{document}")
    while stream.left:
        token = stream.left.pop()
        macro, name = macros.get(token.text), token.text[1:]
        preamble = len(done) if name == "documentclass" else preamble
        if macro is None and name in _STANDARD:
            count, body = _STANDARD[name]
            if not body:
                stream.option()
            macro = _Macro(count, _written(body, token))
        if macro is not None:
            written = []
            for each in _expansion(stream, macro, token):
                allowance.spend(1, token.place)
                written.append(each)
            stream.left += reversed(written)
        elif name in _DEFINERS:
            macros.update([_definition(stream, token)])
        elif token.text == r"\begin{document}":
            del done[preamble:]
        elif token.text == r"\end{document}":
            if token.place.offset > last_body:
                break
            preamble = len(done)
        elif token.text in _HIDDEN:
            while stream.left and stream.left.pop().text not in _HIDDEN[token.text]:
                pass
        else:
            done.append(token)
    return done
