"""The page's typeface, cut from the STIX fonts that come with Matplotlib.

A browser stretches brackets and roots only with a font that has a MATH table, and most machines
have none. So the upright face gets one here, along with the larger brackets.
"""

import base64
import io
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fontTools.fontBuilder import FontBuilder  # type: ignore[import-untyped]
from fontTools.otlLib.builder import buildMathTable  # type: ignore[import-untyped]
from fontTools.pens.ttGlyphPen import TTGlyphPen  # type: ignore[import-untyped]
from fontTools.ttLib import TTFont  # type: ignore[import-untyped]

from fracepi.modeling.typesetting.mathml import italic

_UPRIGHT, _ITALIC, _BOLD = "STIXGeneral", "STIXGeneralItalic", "STIXGeneralBol"
_SIZES = [f"STIXSiz{size}SymReg" for size in ("One", "Two", "Three", "Four")]
_STRETCHED = "()[]√"
_ASCENT, _DESCENT, _RULE = 900, 260, 52
# In thousandths of an em, after the rules of TeX.
_CONSTANTS = {
    "ScriptPercentScaleDown": 72,
    "ScriptScriptPercentScaleDown": 58,
    "AxisHeight": 253,
    "AccentBaseHeight": 460,
    "SubscriptShiftDown": 190,
    "SubscriptTopMax": 370,
    "SubscriptBaselineDropMin": 50,
    "SuperscriptShiftUp": 390,
    "SuperscriptShiftUpCramped": 310,
    "SuperscriptBottomMin": 120,
    "SuperscriptBaselineDropMax": 300,
    "SubSuperscriptGapMin": 160,
    "SuperscriptBottomMaxWithSubscript": 380,
    "SpaceAfterScript": 40,
    "FractionNumeratorShiftUp": 450,
    "FractionNumeratorDisplayStyleShiftUp": 680,
    "FractionDenominatorShiftDown": 380,
    "FractionDenominatorDisplayStyleShiftDown": 680,
    "FractionNumeratorGapMin": 70,
    "FractionNumDisplayStyleGapMin": 150,
    "FractionDenominatorGapMin": 70,
    "FractionDenomDisplayStyleGapMin": 150,
    "FractionRuleThickness": _RULE,
    "RadicalVerticalGap": 80,
    "RadicalDisplayStyleVerticalGap": 150,
    "RadicalRuleThickness": _RULE,
    "RadicalExtraAscender": _RULE,
}
_TALL_BRACKETS = {"(": "⎝⎜⎛", ")": "⎠⎟⎞", "[": "⎣⎢⎡", "]": "⎦⎥⎤", "|": "|||"}  # from the bottom


@cache
def _source(name: str) -> Any:
    """Matplotlib is slow to load, so it is asked only if a distribution has moved its data."""
    package: Any = find_spec("matplotlib")
    if not (data := Path(package.origin).with_name("mpl-data")).is_dir():
        import matplotlib

        data = Path(matplotlib.get_data_path())
    return TTFont(data / "fonts" / "ttf" / f"{name}.ttf")


class _Face:
    def __init__(self) -> None:
        self.glyphs: dict[str, Any] = {".notdef": TTGlyphPen(None).glyph()}
        self.metrics: dict[str, tuple[int, int]] = {".notdef": (500, 0)}
        self.characters: dict[int, str] = {}

    def copy(self, source: str, character: str, lean: bool = False) -> str | None:
        """Takes a glyph, if the source has it. With `lean`, it is given room for its overhang."""
        font, name = _source(source), f"{source}.{ord(character):x}"
        if (own := font.getBestCmap().get(ord(character))) is None:
            return None
        outline = font["glyf"][own]
        if outline.isComposite():
            coordinates, ends, flags = outline.getCoordinates(font["glyf"])
            outline = TTGlyphPen(None).glyph()
            outline.coordinates, outline.endPtsOfContours = coordinates, ends
            outline.flags, outline.numberOfContours = flags, len(ends)
        outline.recalcBounds(font["glyf"])
        outline.removeHinting()
        advance, left = font["hmtx"][own]
        if lean:
            advance, left = max(advance, outline.xMax) - min(left, 0), max(left, 0)
        self.glyphs[name], self.metrics[name] = outline, (advance, left)
        return name

    def add(self, source: str, characters: Iterable[str]) -> "_Face":
        for character in characters:
            if name := self.copy(source, character):
                self.characters[ord(character)] = name
        return self

    def height(self, name: str) -> int:
        return int(self.glyphs[name].yMax - self.glyphs[name].yMin)

    def mathematics(self, characters: Iterable[str]) -> dict[str, Any]:
        """Adds the italic letters and larger brackets, and returns the MATH table's contents."""
        for letter in characters:
            if italic(letter) != letter and (name := self.copy(_ITALIC, letter, lean=True)):
                self.characters[ord(italic(letter))] = name
        for source in (_ITALIC, _BOLD):  # the homes of calligraphic and of bold letters
            self.add(source, [c for c in characters if ord(c) not in self.characters])
        self.add(_UPRIGHT, _STRETCHED + "|")
        variants, assemblies = {}, {}
        for character in _STRETCHED:
            sizes = [self.copy(source, character) for source in (_UPRIGHT, *_SIZES)]
            variants[sizes[0]] = [(name, self.height(name)) for name in sizes if name]
        for character, parts in _TALL_BRACKETS.items():
            names = [self.copy(_SIZES[0], c) or self.copy(_UPRIGHT, c) or "" for c in parts]
            records = [(n, int(k == 1), 250, 250, self.height(n)) for k, n in enumerate(names)]
            assemblies[self.characters[ord(character)]] = (records, 0)
        return {
            "constants": _CONSTANTS,
            # Chromium drops a MATH table that says nothing of any glyph.
            "extendedShapes": {name for sizes in variants.values() for name, _ in sizes[1:]},
            "minConnectorOverlap": 50,
            "vertGlyphVariants": variants,
            "vertGlyphAssembly": assemblies,
        }

    def encoded(self, mathematics: dict[str, Any] | None = None) -> str:
        builder = FontBuilder(1000, isTTF=True)
        builder.updateHead(created=0x80000000, modified=0x80000000)  # the same bytes each time
        builder.font.recalcTimestamp = False
        builder.setupGlyphOrder(list(self.glyphs))
        builder.setupCharacterMap(self.characters)
        builder.setupGlyf(self.glyphs)
        builder.setupHorizontalMetrics(self.metrics)
        builder.setupHorizontalHeader(ascent=_ASCENT, descent=-_DESCENT)
        notices = _source(_UPRIGHT)["name"]
        builder.setupNameTable(
            {
                "familyName": "Report Serif",  # the licence keeps the name STIX for the original
                "styleName": "Regular",
                "copyright": notices.getDebugName(0),
                "licenseDescription": "SIL Open Font License, Version 1.1",
            }
        )
        builder.setupOS2(
            sTypoAscender=_ASCENT, sTypoDescender=-_DESCENT, usWinAscent=_ASCENT,
            usWinDescent=_DESCENT, sxHeight=450, fsType=0,
        )  # fmt: skip
        # Without the MATH table, a browser takes the thickness of a fraction's bar from this.
        builder.setupPost(keepGlyphNames=False, underlineThickness=_RULE, underlinePosition=-120)
        if mathematics:
            buildMathTable(builder.font, **mathematics)
        builder.font.flavor, file = "woff", io.BytesIO()
        builder.save(file)
        return base64.b64encode(file.getvalue()).decode()


def font_faces(text: str) -> str:
    """The style rules that embed the three faces, with just the characters of `text`."""
    characters = sorted(set(text))
    upright = _Face().add(_UPRIGHT, characters)
    faces = {
        "": upright.encoded(upright.mathematics(characters)),
        "font-style: italic;": _Face().add(_ITALIC, characters).encoded(),
        "font-weight: bold;": _Face().add(_BOLD, characters).encoded(),
    }
    return "\n".join(
        f'@font-face {{ font-family: "Report Serif"; {style} '
        f'src: url(data:font/woff;base64,{content}) format("woff"); }}'
        for style, content in faces.items()
    )
