"""Tells a paper's mathematics from its sentences."""

import itertools
import re
from collections.abc import Iterator

from fracepi.modeling.latex_input.tokens import Place, Token

# Tokens of our own, which no text can hold.
PROSE, ROW, LINE = "<prose>", "<row>", "<line>"
REMARK = "<remark>"
_DISPLAYS = re.compile(
    r"\\(begin|end)\{(equation|align|alignat|flalign|eqnarray|gather|multline|displaymath|math"
    r"|dmath|IEEEeqnarray|numcases|subnumcases|empheq)\}"
)
_WORDS = re.compile(
    "where|and|with|for|if|when|while|here|which|that|the|is|are|be|in|on|of|as|all|let|subject"
    "|such|otherwise|else|given|initial|also|then|respectively|per|(day|week|month|year|hour)s?",
    re.IGNORECASE,
)
_SUPPOSITION = re.compile(r"(?i)\b(if|when|whenever|case|limit)\b|\bfor\W*$")
_UNIT = re.compile(r"[0-9}][\s$~/(]*(?:\\[a-z]*[\s,;{]*){0,3}(?:per )?(day|week|month|year|hour)")
_ARITHMETIC = re.compile(r" ?\\%|( ?[-+*/]+ ?[0-9]+(\.[0-9]+)?)+| ?[-+*/]+ ?\Z")
_MULTIPLES = {"thousand": "*1e3", "million": "*1e6", "billion": "*1e9"}
_MULTIPLES |= dict.fromkeys(("percent", "per cent"), "/100")
_NEAR_NUMBER = re.compile(r"[^0-9.;:(\[\n]{1,8}([0-9]+(?:\.[0-9]+)?)")
_BULLET = re.compile(r"(?<=\n)[-*+] \S{1,20}(?: is| are| denotes|:) [a-z]")
_TABLE = re.compile(r"\\begin\{(?:tabular|longtable)")


def is_prose_word(word: str) -> bool:
    """Whether it is a word that joins equations, or a unit of time. IS and AS are not."""
    return word[1:].islower() and _WORDS.fullmatch(word) is not None


def prose_in(text: str) -> str:
    r"""The content of a \text as PROSE, as a REMARK with no joining word, or "" for a name."""
    words = re.findall(r"(?<![\\A-Za-z])[A-Za-z]{2,}", text)
    is_name = re.fullmatch(r"\w+", re.sub(r"\\allowbreak|[\\{}]", "", text).strip())
    if any(map(is_prose_word, words)):
        return PROSE
    return REMARK if not is_name and any(len(word) > 2 for word in words) else ""


def is_supposed(place: Place) -> bool:
    """Whether the sentence only supposes what stands here, as in "When a = 1, ..."."""
    before = place.text[max(0, place.offset - 200) : place.offset]
    sentence = re.split(r"\.[\s$]|\bw(?:here|ith)\b|\\end\{|\$\$|\\\]", before)[-1]
    return _SUPPOSITION.search(sentence) is not None


def mixed_units(text: str) -> list[str]:
    """The units of time that follow numbers, if there are several."""
    units = list(dict.fromkeys(_UNIT.findall(text)))
    return units if units[1:] else []


def table_in(text: str, label: str) -> Place | None:
    found = _TABLE.search(text)
    return Place(text, found.start(), label) if found else None


def _bare(tokens: list[Token]) -> Iterator[Token]:
    """Equations that stand among words, with no $ around them."""
    depth, is_in_equation, may_continue, before = 0, False, False, ""
    for is_letters, group in itertools.groupby(tokens, lambda token: token.text.isalpha()):
        run = list(group)
        word = "".join(token.text for token in run)
        is_word = is_prose_word(word)
        if not is_in_equation:
            is_word = is_word or re.fullmatch("[A-Za-z][a-z]{3,}", word) is not None
        elif len(word) == 2:  # "is" may be a product, unless more words follow
            text, offset, _ = run[-1].place
            is_word = (
                is_word and re.match(r"\s+[a-z]{3}", text[offset + 1 : offset + 9]) is not None
            )
        if is_letters and is_word and not depth and before not in ("_", "^"):
            is_in_equation = may_continue = False
            yield Token(PROSE, run[0].place)
            continue
        for token in run:
            if _BULLET.match(token.place.text, token.place.offset):  # - b is the rate
                is_in_equation = may_continue = False
                yield Token(PROSE, token.place)
                continue
            before = token.text
            depth += (before == "{") - (before == "}")
            is_in_equation |= before == "=" or (may_continue and before in ("+", "-", "&"))
            may_continue = before.isspace() and (may_continue or is_in_equation)
            is_in_equation &= before not in ("\n", ",", ";")
            yield Token(LINE, token.place) if before == "\n" and not depth else token


def around_words(tokens: list[Token], mark: str) -> Iterator[Token]:
    r"""The `mark` of some words, and what they add to a value, as in $p = 20$\% or $k = 1$/7.

    A number that soon follows is kept apart, to be named: $k = 5$ per 1000, or $k = 1$ to 3.
    """
    start = "".join(" " if token.text in ("~", "\\ ") else token.text for token in tokens[:30])
    if word := re.match(rf" ?({'|'.join(_MULTIPLES)})\b", start):
        yield from (Token(each, tokens[0].place) for each in _MULTIPLES[word[1]])
    elif arithmetic := _ARITHMETIC.match(start):
        count = len(arithmetic[0].replace("\\", ""))
        yield from tokens[:count]
        tokens = tokens[count:]
    elif near := _NEAR_NUMBER.match(start):
        place = next(token.place for token in tokens if near[1][0] in token.text)
        yield from (Token(each, place) for each in (PROSE, *near[1], PROSE))
    if any(token.text.isalpha() or token.text in ".,;" for token in tokens):
        yield Token(mark, tokens[0].place)


def _outside(tokens: list[Token], is_open: bool) -> tuple[list[Token], bool]:
    r"""What stands between formulas, and whether it leaves an equation open.

    One that is open runs on through the next formula, as in dS/dt = -$\beta$ S.
    """
    if not (is_open or any(token.text in ("=", ":=") for token in tokens)):
        return list(around_words(tokens, PROSE)), False
    kept = list(_bare(tokens))
    last = next((token.text for token in reversed(kept) if token.text != " "), "")
    return kept, last in ("=", "+", "-", "*", "/", "(")


def mathematics(tokens: list[Token]) -> list[Token]:
    """The tokens of all formulas, with a mark in the place of each stretch of prose."""
    found: list[Token] = []
    waiting: list[Token] = []
    closer, depth, is_open = "", 0, False
    for token in tokens:
        display = _DISPLAYS.fullmatch(token.text)
        if closer and not depth and (closer, token.text) == ("$", "$$"):  # as in $a$$b$
            found.append(Token(ROW, token.place))
        elif closer and token.text == closer and (depth <= 0 or closer != "$"):
            found += [token] * bool(display) + [Token(ROW, token.place)]
            closer = ""
        elif closer:
            depth += (token.text == "{") - (token.text == "}")
            found.append(token)
        elif token.text in ("$", "$$", r"\[", r"\(") or (display and display[1] == "begin"):
            between, is_open = _outside(waiting, is_open)
            found += [*between, Token(ROW, token.place)] + [token] * bool(display)
            closer = token.text.replace("begin", "end").replace("[", "]").replace("(", ")")
            waiting, depth = [], 0
        else:
            waiting.append(token)
    return [*found, *_outside(waiting, is_open)[0]]
