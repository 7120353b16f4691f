"""Names in any script, on figures whose own font has few."""

from contextlib import suppress
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text


def find_fonts(figure: Figure) -> None:
    """Add an installed font for each letter that needs one; with none, write its code point."""
    labels = [*figure.texts, *figure.legends]
    for ax in figure.axes:
        labels += [ax.title, ax.xaxis.label, *ax.texts, *filter(None, [ax.get_legend()])]
    for label in (text for artist in labels for text in artist.findobj(Text)):
        families = {letter: _family(letter) for letter in label.get_text() if not letter.isascii()}
        lost = {ord(c): f"[U+{ord(c):X}]" for c, family in families.items() if family is None}
        label.set_text(label.get_text().translate(lost))
        found = filter(None, families.values())
        label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *found])))


@cache
def _family(letter: str) -> str | None:
    # Matplotlib's font of last resort has every letter, as a box.
    others = {font.name for font in fontManager.ttflist if "last resort" not in font.name.lower()}
    plain = {font.name for font in fontManager.ttflist if font.weight == 400}
    for family in ("sans-serif", *sorted(others & plain)):
        with suppress(OSError, RuntimeError, ValueError):  # a font that is gone, or damaged
            path = findfont(FontProperties(family=[family]), fallback_to_default=False)
            if get_font(path).get_char_index(ord(letter)):
                return family
    return None
