"""Text in plots that draws whatever a log's names hold, and whatever Matplotlib's settings are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec

from repaircore.errors import RepaircoreError

P = ParamSpec("P")


@cache
def _glyphs(path: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that was removed, or can't be scaled
        return frozenset()


@cache
def _family_with(character: str) -> str | None:
    from matplotlib.font_manager import fontManager

    fonts = (font for font in fontManager.ttflist if "Last Resort" not in font.name)
    upright = (font for font in fonts if font.style == "normal" and font.weight == 400)
    return next((font.name for font in upright if ord(character) in _glyphs(font.fname)), None)


def _legible(text: Any) -> str:
    """Give a `Text` the fonts that it needs. Returns its words, with escapes for what none has."""
    from matplotlib.font_manager import findfont

    words, own = text.get_text(), _glyphs(findfont(text.get_fontproperties()))
    for character in dict.fromkeys(words.replace("\n", "")):
        if character.isprintable() and (character.isascii() or ord(character) in own):
            continue
        family = character.isprintable() and _family_with(character)
        if family:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), family])))
        else:
            words = words.replace(character, ascii(character)[1:-1])
    return str(words)


@contextmanager
def _without_tex() -> Iterator[None]:
    """Turn TeX off for a while.

    `rc_context` would restore every setting. That includes the interactive mode which a notebook
    turns on at its first figure, and without which no later plot shows.
    """
    from matplotlib import rcParams

    before = rcParams["text.usetex"]
    rcParams["text.usetex"] = False
    try:
        yield
    finally:
        rcParams["text.usetex"] = before


def lettered(draw: Callable[P, Any]) -> Callable[P, Any]:
    """Wrap a function that returns its axes. TeX is left out: it may be missing, and trips on %."""

    @wraps(draw)
    def plot(*args: P.args, **options: P.kwargs) -> Any:
        try:
            from matplotlib.text import Text
        except ImportError:
            raise RepaircoreError("plots need Matplotlib: pip install matplotlib") from None
        given: Any = options.get("ax")
        others = set(given.figure.axes) - {given} if given else set()
        with _without_tex():
            ax = draw(*args, **options)
            names = ax.get_yticklabels()
            shown = [*map(_legible, names)]
            if shown != [name.get_text() for name in names]:
                ax.set_yticks(ax.get_yticks(), shown)
            for own in set(ax.figure.axes) - others:  # with any colour bars
                for text in own.findobj(Text):
                    text.set(usetex=False, text=_legible(text))
        return ax

    return plot
