"""Figures as SVG, with two panels to a row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

WIDTH, HEIGHT = 400, 250  # of a panel
LEFT, RIGHT, TOP, BOTTOM = 52, 14, 28, 62
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555"]
MOST_PARTS = 160  # a longer line keeps the least and the greatest value of each part

Point = tuple[float, float]


@dataclass
class Panel:
    title: str
    x_name: str
    series: dict[str, Sequence[Point]]
    is_log: bool = False
    has_dots: bool = False  # in place of lines
    limit: float | None = None
    x_labels: dict[float, str] = field(default_factory=dict)


def clock_labels(start_hour: int) -> dict[float, str]:
    """For a day whose x is in hours since its start."""
    return {hour: f"{(start_hour + hour) % 24:02}:00" for hour in range(0, 25, 6)}


def thinned(points: Sequence[Point]) -> list[Point]:
    size = math.ceil(len(points) / MOST_PARTS)
    parts = (points[first : first + size] for first in range(0, len(points), size))
    extremes = ({pick(part, key=lambda point: point[1]) for pick in (min, max)} for part in parts)
    return [point for pair in extremes for point in sorted(pair)]


def round_values(low: float, high: float, least_step: float = 0) -> list[float]:
    rough = max((high - low) / 6, least_step)
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def padded(values: Sequence[float]) -> tuple[float, float]:
    margin = 0.04 * (max(values) - min(values)) or 1
    return min(values) - margin, max(values) + margin


def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def legend(names: Sequence[str]) -> list[str]:
    shapes, x = [], float(LEFT - 30)
    for name, colour in zip(names, COLOURS):
        shapes.append(f'<rect x="{x:.0f}" y="{HEIGHT - 19}" width="9" height="9" fill="{colour}"/>')
        shapes.append(text(x + 12, HEIGHT - 10, name, "start"))
        x += 22 + 6 * len(name)
    return shapes


def draw(panel: Panel) -> list[str]:
    series = [
        [(x, math.log10(y) if panel.is_log else y) for x, y in points if y > 0 or not panel.is_log]
        for points in panel.series.values()
    ]
    limits = [] if panel.limit is None else [panel.limit]
    x_low, x_high = padded([x for points in series for x, _ in points])
    y_low, y_high = padded([y for points in series for _, y in points] + limits)

    def across(x: float) -> float:
        return LEFT + (x - x_low) / (x_high - x_low) * (WIDTH - LEFT - RIGHT)

    def down(y: float) -> float:
        return TOP + (y_high - y) / (y_high - y_low) * (HEIGHT - TOP - BOTTOM)

    def level(y: float, style: str) -> str:
        return f'<path d="M{LEFT} {down(y):.1f}H{WIDTH - RIGHT}" {style}/>'

    shapes = [text(8, 18, panel.title, "start"), text(WIDTH / 2 + 20, HEIGHT - 30, panel.x_name)]
    for y in round_values(y_low, y_high, panel.is_log):
        shapes.append(level(y, 'stroke="#e2e2e2"'))
        shapes.append(text(LEFT - 5, down(y) + 4, f"{10.0**y if panel.is_log else y:g}", "end"))
    x_labels = panel.x_labels or {x: f"{x:g}" for x in round_values(x_low, x_high)}
    shapes += [text(across(x), HEIGHT - BOTTOM + 16, name) for x, name in x_labels.items()]
    shapes += [level(y, 'stroke="#222" stroke-dasharray="5 3"') for y in limits]
    for points, colour in zip(series, COLOURS):
        kept = points if panel.has_dots else thinned(points)
        places = [f"{across(x):.1f} {down(y):.1f}" for x, y in kept]
        path = "".join(f"M{at}h0.01" for at in places) if panel.has_dots else "M" + "L".join(places)
        width = 1.3 if not panel.has_dots else 3.5 if len(points) > 40 else 7
        shapes.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>')
    return shapes + legend(list(panel.series))


def figure(path: Path, description: str, *panels: Panel) -> str:
    """Writes the file, and returns the Markdown that shows it on the page beside its folder."""
    width, height = 2 * WIDTH, HEIGHT * math.ceil(len(panels) / 2)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" font-family="Helvetica,Arial,sans-serif" font-size="11"'
        ' fill="#222" stroke-linecap="round" stroke-linejoin="round">',
        f'<rect width="{width}" height="{height}" rx="6" fill="#fff"/>',
    ]
    for number, panel in enumerate(panels):
        shift = f"translate({number % 2 * WIDTH} {number // 2 * HEIGHT})"
        lines += [f'<g transform="{shift}">', *draw(panel), "</g>"]
    path.write_text("\n".join([*lines, "</svg>\n"]))
    return f"![{description}]({path.parent.name}/{path.name})"
