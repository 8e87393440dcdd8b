"""Show labels in scripts that the default font lacks, such as Chinese or Japanese."""

import warnings
from functools import cache
from typing import TypeVar

import numpy as np
from matplotlib import font_manager
from matplotlib.text import Text

from bayes_cq.support.errors import DataWarning, warn

Drawn = TypeVar("Drawn")

NO_FONT = (
    "No installed font has all the characters of the labels, so some show as boxes. Install one, "
    "such as Noto Sans CJK, and delete matplotlib's font cache."
)


def with_fonts(drawn: Drawn) -> Drawn:
    """Axes or a figure, with the fonts that its text needs as fallbacks."""
    texts = np.ravel(np.asarray(drawn))[0].figure.findobj(Text)
    if [text for text in texts if not (text.get_text().isascii() or _add_fonts(text))]:
        warn(NO_FONT, DataWarning)
        # Matplotlib would say the same for each character, whenever the figure is drawn.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
    return drawn


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(character: str) -> str | None:
    # The last resort has a box for everything.
    fonts = (f for f in font_manager.fontManager.ttflist if "last resort" not in f.name.lower())
    ordered = sorted(
        fonts, key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name)
    )
    return next((font.name for font in ordered if character in _characters(font.fname)), None)


def _add_fonts(text: Text) -> bool:
    """Whether every character now has a font."""
    known = _characters(font_manager.findfont(text.get_fontproperties()))
    families = {_family_with(c) for c in set(text.get_text()) - known if not c.isspace()}
    if added := sorted(filter(None, families.difference(text.get_fontfamily()))):
        text.set_fontfamily([*text.get_fontfamily(), *added])
    return None not in families
