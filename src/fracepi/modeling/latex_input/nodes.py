"""Tokens as what a reader sees in print: letters, signs, scripts and fractions, without braces."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from fracepi import limits
from fracepi.modeling.latex_input.prose import (
    LINE,
    PROSE,
    REMARK,
    ROW,
    around_words,
    is_prose_word,
    prose_in,
)
from fracepi.modeling.latex_input.tokens import Place, Stream, Token
from fracepi.modeling.typesetting.alphabet import ACCENTS, GREEK

OPENERS, CLOSERS = ("(", "[", "{"), (")", "]", "}")
OPERATORS = ("+", "-", "*", "/")
BLANK, THIN_SPACE = 1, 2


def _table(*rows: str) -> dict[str, str]:
    """Each row is a meaning, and then its macros."""
    return {f"\\{name}": row.split()[0] for row in rows for name in row.split()[1:]}


_SIGNS = {
    **_table("* cdot times ast star bullet centerdot", "/ div slash", "' prime", "% %", "_ _"),
    **_table("{ { lbrace", "} } rbrace", "[ lbrack", "] rbrack", "( lparen", ") rparen"),
    **_table("| vert lvert rvert", "= equiv coloneqq triangleq approx simeq", ": colon"),
    **_table("≤ le leq leqslant leqq", "≥ ge geq geqslant geqq", "< lt", "> gt", "∈ in"),
    **_table("≠ ne neq", "… dots ldots cdots dotsc", "→ to rightarrow", "∞ infty", "† dagger"),
    ":=": "=",
    "<=": "≤",
    ">=": "≥",
}
_OTHER_LETTERS = "wp hbar hslash aleph beth gimel daleth eth mho digamma imath jmath Im Re"
_LETTERS = {
    **{f"\\{form}{word}": word for word in [*GREEK, "ell"] for form in ("", "up", "Up")},
    **{f"\\{word}": word for word in _OTHER_LETTERS.split()},
    **{f"\\var{word}": word for word in GREEK if word[0].isupper()},
    **_table("Lambda wedge bigwedge"),
}
_FACES = _table(
    "upright mathrm mathit operatorname mathsf mathtt rm it sf",
    "mathcal mathcal mathscr cal EuScript",
    "mathbb mathbb mathds Bbb",
    "mathbf mathbf boldsymbol bm bf",
    "mathfrak mathfrak",
)
_SWITCHES = (r"\rm", r"\it", r"\sf", r"\cal", r"\bf")  # these hold to the end of their group
_TEXTS = _table("text text textrm textit textbf textsf textup textnormal mbox hbox emph")
_ACCENTS = {f"\\{name}": name for name in ACCENTS} | _table(
    "hat widehat", "tilde widetilde", "bar overline", "dot Dot"
)
_FRACTIONS = _table("fraction frac dfrac tfrac cfrac nicefrac sfrac")
_BREAKS = {
    **_table("gap quad qquad hfill eqno leqno", "row cr newline par item", "prose forall"),
    "&": "gap",
    LINE: "line",
    ROW: "row",
    "\\\\": "row",
    PROSE: "prose",
    REMARK: "remark",
}
_SPACES = {"~", "\\ ", "\\\n", *_table("space , ; : > enspace thinspace medspace thickspace")}
_SIZES = re.compile(r"\\(left|right|middle|[bB]igg?[lrm]?)")
_UNSEEN = _table(
    "unseen ! / nonumber notag displaystyle textstyle scriptstyle limits nolimits allowbreak hline",
    "unseen small footnotesize normalsize large medskip smallskip bigskip noindent centering strut",
    "unseen IEEEyesnumber IEEEnonumber IEEEyessubnumber displaybreak",
)
# The arguments after the start of an environment, which give its layout.
_LAYOUTS = {"array": 1, "alignat": 1, "alignedat": 1, "tabular": 1, "IEEEeqnarray": 1, "empheq": 1}


class Node(NamedTuple):
    """Leaves: letter, word, digit, sign, accent, macro, break, and empty, the base of a prescript.

    With `parts`: sub, sup, fraction, root and cases. `gap` is the space before it.
    """

    kind: str
    text: str
    place: Place
    parts: tuple[Sequence["Node"], ...] = ()
    face: str = ""
    gap: int = 0

    def is_sign(self, *texts: str) -> bool:
        return self.kind == "sign" and self.text in texts


def flat(nodes: Sequence[Node]) -> str:
    """Plain text for patterns and messages, such as S_{h}(t)."""
    shown = []
    for node in nodes:
        mark = {"sub": "_", "sup": "^"}.get(node.kind, node.text)
        is_macro = node.kind == "accent" or (node.kind == "letter" and len(mark) > 1)
        shown += [f"\\{mark} " if is_macro else mark, *(f"{{{flat(x)}}}" for x in node.parts)]
    return re.sub(r" (?![A-Za-z])", "", "".join(shown))


def split(nodes: Sequence[Node], *signs: str) -> list[list[Node]]:
    """The stretches between those of the `signs` that stand outside all brackets."""
    parts: list[list[Node]] = [[]]
    depth = 0
    for node in nodes:
        depth += node.is_sign(*OPENERS) - node.is_sign(*CLOSERS)
        if depth <= 0 and node.is_sign(*signs):
            parts.append([])
        else:
            parts[-1].append(node)
    return parts


def nodes_of(tokens: list[Token]) -> list[Node]:
    return _Builder(tokens, "", False, 0).whole()


class _Builder(Stream):
    def __init__(self, tokens: list[Token], face: str, is_script: bool, depth: int) -> None:
        super().__init__(tokens)
        self.face, self.is_script, self.depth = face, is_script, depth
        self.nodes: list[Node] = []
        self.gap = 0

    def inner(self, tokens: list[Token], face: str = "", is_script: bool = False) -> list[Node]:
        if self.depth >= limits.NESTING and tokens:
            raise tokens[0].place.error(f"The LaTeX is nested more than {limits.NESTING} deep.")
        face = face or ("" if is_script and self.face != "upright" else self.face)
        return _Builder(tokens, face, is_script or self.is_script, self.depth + 1).whole()

    def operand(self, owner: Token) -> list[Token]:
        r"""An argument. As in x_\mathrm{max}, a typeface brings its own."""
        taken = self.argument(owner)
        if len(taken) == 1 and (taken[0].text in _FACES or taken[0].text in _TEXTS):
            place = taken[0].place
            taken += [Token("{", place), *self.argument(taken[0]), Token("}", place)]
        return taken

    def put(self, kind: str, text: str, token: Token, *parts: list[Node]) -> None:
        self.extend([Node(kind, text, token.place, parts, self.face)])

    def extend(self, nodes: list[Node]) -> None:
        if nodes:
            self.nodes += [nodes[0]._replace(gap=max(self.gap, nodes[0].gap)), *nodes[1:]]
            self.gap = 0

    def whole(self) -> list[Node]:
        while self.left:
            token = self.left.pop()
            if token.text == r"\over":
                parts = (self.nodes, self.inner(self.left[::-1]))
                return [Node("fraction", r"\frac", token.place, parts)]
            self.read(token)
        return self.nodes

    def read(self, token: Token) -> None:
        text = token.text
        if text.isspace():
            self.gap = max(self.gap, BLANK)
        elif text in _SPACES:
            if self.gap == THIN_SPACE and not self.depth:
                self.put("break", "gap", token)
            self.gap = THIN_SPACE
        elif text in _BREAKS:
            if not self.is_script:
                self.put("break", _BREAKS[text], token)
        elif text == "{":
            inside = self.inner(self.until("}", token))
            if self.peek() in ("_", "^") and not inside:
                self.put("empty", "", token)
            self.extend(inside)
        elif text == "}":
            raise token.place.error("The '}' closes nothing.")
        elif text in ("_", "^"):
            self.script(token)
        elif text.isalpha() or text in _LETTERS:
            self.letter(token)
        elif text in _SIGNS or text[0] != "\\":
            kind = "digit" if text.isascii() and text.isdigit() else "sign"
            self.put(kind, "…" if text.startswith("...") else _SIGNS.get(text, text), token)
        elif text.startswith((r"\begin{", r"\end{")):
            self.environment(token)
        elif text not in _UNSEEN:
            self.command(token)

    def script(self, token: Token) -> None:
        inside = self.inner(self.operand(token), is_script=True)
        if inside and token.text == "^" and all(node.is_sign("'") for node in inside):
            self.extend(inside)
        elif inside and token.text == "^":
            self.put("sup", "", token, inside)
        else:  # in S_{h(t)}, the time has slipped into the subscript
            cut = next((i for i, x in enumerate(inside) if x.is_sign("(")), len(inside))
            cut = cut if re.fullmatch(r"\((0|t|t-.*)\)", flat(inside[cut:])) else len(inside)
            if cut:
                self.put("sub", "", token, inside[:cut])
            self.extend(inside[cut:])

    def letter(self, token: Token) -> None:
        word = token.text
        while self.face == "upright" and word[0] != "\\" and self.left:
            following = self.left[-1].text
            if following == r"\allowbreak" and len(self.left) > 2:
                del self.left[-3 if self.left[-2].text == "{" else -1 :]
            elif following.isalnum() or following == r"\_":
                word += self.left.pop().text[-1]
            else:
                break
        if word in _LETTERS or len(word) == 1:
            self.put("letter", _LETTERS.get(word, word), token)
        elif is_prose_word(word) and not self.is_script:
            self.put("break", "prose", token)
        else:
            self.put("word", word, token)

    def command(self, token: Token) -> None:
        text = token.text
        if _SIZES.fullmatch(text):
            if self.peek() == ".":
                self.left.pop()
        elif text in _SWITCHES:
            self.face = _FACES[text]
        elif text in _FACES:
            self.extend(self.inner(self.operand(token), _FACES[text]))
        elif text in _TEXTS:
            self.words(token)
        elif text in _FRACTIONS:
            above, below = (self.inner(self.operand(token)) for _ in range(2))
            self.put("fraction", r"\frac", token, above, below)
        elif text == r"\sqrt":
            degree = self.inner(self.option() or [])
            self.put("root", text, token, self.inner(self.operand(token)), degree)
        elif text in _ACCENTS:
            inside = self.inner(self.operand(token))
            if len(split(inside, "+", "-", ",")) > 1:
                raise token.place.error(f"{text} is read only on one symbol.")
            self.put("accent", _ACCENTS[text], token)
            self.extend(inside)
        elif text == r"\underset":
            label = self.argument(token)
            if self.is_script or any(_SIGNS.get(each.text, each.text) == "≠" for each in label):
                raise token.place.error("A condition on a sum is not read. Write out its terms.")
            self.extend(self.inner(self.operand(token)))
        elif text in (r"\underbrace", r"\overbrace"):
            inside = self.inner(self.argument(token))
            if self.peek() in ("_", "^"):
                self.operand(self.left.pop())
            if len(split(inside[1:], "+", "-")) > 1 and self.nodes and self.nodes[-1].is_sign("-"):
                raise token.place.error("Does the minus apply to all in the brace? Add brackets.")
            self.extend(inside)
        else:
            self.put("macro", text, token)

    def words(self, token: Token) -> None:
        stretches: list[list[Token]] = [[]]
        for each in self.argument(token):
            if each.text == "$":
                stretches.append([])
            else:
                stretches[-1].append(each)
        for index, stretch in enumerate(stretches):
            if index % 2:
                self.extend(self.inner(stretch))
            elif not self.is_script and (mark := prose_in("".join(x.text for x in stretch))):
                self.extend(self.inner(list(around_words(stretch, mark))))
            else:
                self.extend(self.inner(stretch, "upright"))

    def environment(self, token: Token) -> None:
        command, _, name = token.text[:-1].partition("{")
        if command == r"\end":
            self.put("break", "row", token)
            return
        if re.fullmatch("[pbv]matrix", name):
            raise token.place.error("A system of matrices is not read. Write out each equation.")
        if name in ("aligned", "array", "gathered", "empheq", "alignedat") and self.peek() == "[":
            option = self.option() or []
            if name != "empheq" and not re.fullmatch("[tbc]", "".join(x.text for x in option)):
                self.left += [Token("]", token.place), *option[::-1], Token("[", token.place)]
        for _ in range(_LAYOUTS.get(name, 0)):
            self.argument(token)
        has_brace = bool(self.nodes) and self.nodes[-1].is_sign("{")
        if has_brace:
            self.nodes.pop()
        if (has_brace or name.endswith("cases")) and self.is_value(f"\\end{{{name}}}"):
            self.put("cases", "cases", token, self.inner(self.until(f"\\end{{{name}}}", token)))
        else:
            self.put("break", "row", token)

    def is_value(self, closer: str) -> bool:
        """Whether the cases that start here are part of a formula, and no list of equations."""
        last = next((node for node in reversed(self.nodes) if node.text != "gap"), None)
        if last is None or last.kind == "break" or last.is_sign(",", ";", ":", "."):
            return False
        inside = takewhile(lambda token: token.text != closer, reversed(self.left))
        return last.is_sign("=", *OPERATORS, *OPENERS) or all(x.text != "=" for x in inside)
