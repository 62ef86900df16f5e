"""What the plots share: colours, axes and legends."""

from typing import Any

from repaircore.errors import ModelError

MODEL, DATA, MARK, QUIET = "#0072b2", "#222222", "#d55e00", "#999999"
GROUPS = MODEL, MARK, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", DATA
_GUARD = "\N{ZERO WIDTH SPACE}"


def labelled(ax: Any, xlabel: str, ylabel: str) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    # Names come from the log, so a $ in one must not start a formula.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def expect(value: object, kind: type, verb: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"expected the result of rc.{verb}; got {value!r:.60}")


def legend_label(name: str) -> str:
    """Guard a name from the log, since Matplotlib leaves out a label that begins with "_"."""
    return _GUARD + name if name.startswith("_") else name


def add_legend(ax: Any, **options: Any) -> None:
    """Add a legend that shows each `legend_label` as the log has it."""
    for text in ax.legend(frameon=False, **options).get_texts():
        text.set(text=text.get_text().removeprefix(_GUARD), parse_math=False)
