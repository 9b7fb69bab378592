# SPDX-License-Identifier: GPL-2.0
"""Where drawings go: the terminal, once or live, or an SVG file."""

import io
import sys
import time
from collections.abc import Callable

from rich.console import Console, ConsoleDimensions, RenderableType

from . import Failure

Drawing = Callable[[ConsoleDimensions], RenderableType]

_SVG_COLUMNS = 88
_SVG_BACKGROUND = (24, 26, 31)
# The width of a glyph of the fonts below, as a share of its height.
_SVG_FONT_ASPECT = 0.602
# Unlike rich's own template, this fetches no font from the network.
_SVG_TEMPLATE = """\
<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" xml:space="preserve">
<style>
text {{ font: {char_height}px "DejaVu Sans Mono", Menlo, monospace; white-space: pre; }}
{styles}
</style>
<defs>{lines}</defs>
<rect width="100%" height="100%" rx="8" fill="rgb{background}"/>
<g transform="translate({terminal_x}, 24)">{backgrounds}{matrix}</g>
</svg>
"""


def _console() -> Console:
    # Cache names are text: never markup or emoji codes.
    return Console(markup=False, emoji=False, highlight=False)


def print_table(table: RenderableType) -> None:
    """Print to a terminal within its width, and to a pipe with one line a row."""
    console = _console()
    if not console.is_terminal:
        console.width = 1000
    console.print(table)


def print_once(drawing: Drawing) -> None:
    console = _console()
    console.print(drawing(ConsoleDimensions(console.width, sys.maxsize)))


def watch(drawing: Drawing, interval: float) -> None:
    """Redraw until interrupted."""
    from rich.live import Live

    console = _console()
    if not console.is_terminal or console.is_dumb_terminal:
        raise Failure("--watch needs a terminal that can move its cursor; check $TERM")
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            live.update(drawing(console.size), refresh=True)
            time.sleep(interval)


def to_svg(drawing: Drawing) -> str:
    from rich.terminal_theme import TerminalTheme

    console = Console(
        file=io.StringIO(), record=True, width=_SVG_COLUMNS, markup=False, emoji=False
    )
    console.print(drawing(ConsoleDimensions(_SVG_COLUMNS, sys.maxsize)), highlight=False)
    foreground = (220, 223, 228)
    svg = console.export_svg(
        theme=TerminalTheme(_SVG_BACKGROUND, foreground, [foreground] * 8),
        code_format=_SVG_TEMPLATE.replace("{background}", str(_SVG_BACKGROUND)),
        font_aspect_ratio=_SVG_FONT_ASPECT,
        unique_id="map",
    )
    # Plain spaces, so that a cache's name can be searched for and copied.
    return svg.replace("&#160;", " ")
