"""Fonts for labels in any script."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from weakref import WeakSet

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

from fracepi.wording import Caution

_NO_FONT = Caution(
    "no-font",
    "No installed font has some characters of the labels, so figures show boxes in their place. "
    "Install a font for that script, such as Noto Sans CJK for Chinese, Japanese and Korean.",
)
_with_boxes: WeakSet[Figure] = WeakSet()


def _lacking(font_file: str, characters: set[str]) -> set[str]:
    try:
        font = get_font(font_file)
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return characters
    return {character for character in characters if not font.get_char_index(ord(character))}


def can_typeset(formula: str) -> bool:
    """Matplotlib sets a formula in its own fonts alone, whatever others are installed."""
    return not _lacking(findfont("STIXGeneral"), set(formula))


def _families_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """Installed families that have the characters, and those characters that none has."""
    # Matplotlib lists the fonts once, and would never see one that the user installs for this.
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    families = []
    for font in sorted(
        fontManager.ttflist,
        key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name),
    ):
        is_all_boxes = "lastresort" in font.name.lower().replace(" ", "")
        if characters and not is_all_boxes:
            left = _lacking(font.fname, characters)
            if left != characters:
                families.append(font.name)
            characters = left
    return families, characters


def _texts(artist: Artist) -> Iterator[Text]:
    """As `findobj`, which would first make every tick. New ticks copy the first one's font."""
    if isinstance(artist, Text):
        yield artist
    elif isinstance(artist, Axis):
        yield from (artist.label, artist.offsetText)
        for tick in (*artist.majorTicks, *artist.minorTicks):
            yield from (tick.label1, tick.label2)
    else:
        for child in artist.get_children():
            yield from _texts(child)


def choose_fonts(figure: Figure) -> list[Caution]:
    """Gives each label fonts that have its characters. Returns a warning if there are none."""
    gaps = {}
    for text in _texts(figure):
        foreign = {character for character in text.get_text() if not character.isascii()}
        if foreign and (gap := _lacking(findfont(text.get_fontproperties()), foreign)):
            gaps[text] = gap
    if not gaps:
        return []
    families, left = _families_for(set().union(*gaps.values()))
    for text in gaps:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if not left:
        return []
    _with_boxes.add(figure)
    return [_NO_FONT]


@contextmanager
def hushed(figure: Figure) -> Iterator[None]:
    """Once `choose_fonts` has warned, Matplotlib need not do so again for each character."""
    if figure not in _with_boxes:
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
