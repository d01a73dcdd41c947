"""What all plots share: their Axes, their colours, and text that prints as typed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from robmeans.core import RobmeansError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These text properties stop matplotlib from reading dollar signs and underscores as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
GREY = "0.5"
_MARKERS = "osD^vPph"

Key = tuple[str, dict[str, Any]]  # a legend entry: its text and the style of its line


def axes_of(ax: "Axes | None", width: float, height: float) -> "Axes":
    """Give the caller's Axes, or those of a new figure of this size in inches if `ax` is None."""
    import_extra("matplotlib.axes", "Plots")
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise RobmeansError(f"ax must be one matplotlib Axes, or None; got a {type(ax).__name__}.")
    return ax


def series_style(index: int, count: int, *, ordered: bool = False) -> dict[str, Any]:
    """Give the colour and marker of one of `count` series, which differ in greyscale too.

    Series that are `ordered` share a marker, and their colours run from dark to light.
    """
    from matplotlib import colormaps

    if ordered:
        return {"color": colormaps["viridis"](0.8 * index / max(count - 1, 1)), "marker": "o"}
    return {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}


def draw_legend(ax: Any, keys: Sequence[Key], title: str = "", **placement: Any) -> None:
    """Draw a legend with an entry for each text and line style in `keys`, printed as typed."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **style) for _, style in keys]
    # The texts go in afterwards, since matplotlib drops a label that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(keys), frameon=False, fontsize="small", **placement)
    for text, (words, _) in zip(box.get_texts(), keys, strict=True):
        text.set(text=words, **AS_TYPED)
    box.set_title(title)
    box.get_title().set(fontsize="small", **AS_TYPED)


def remark(ax: "Axes", words: str) -> None:
    """Write a small remark above the plot, such as what it leaves out, unless `words` is empty."""
    if words:
        ax.set_title(words, loc="left", fontsize="small", **AS_TYPED)
