"""Draw a steam system as SVG: a bar for each header, from the highest pressure down, and a column for each unit."""

from collections.abc import Iterator
from html import escape

from fmuloop.report.panels import COLOURS
from steam_utility.plant import Plant
from steam_utility.point import Point, UnitPoint

_LEFT, _COLUMN, _ROW, _TOP = 120, 108, 150, 115  # px
_BOX_WIDTH, _BOX_HEIGHT = 100, 36
_STEAM, _IDLE, _INK, _RUNNING = COLOURS[0], "#a9b2bb", "#1c2530", "#e8f6f0"
_NO_FLOW = 0.005  # t/h
_LONGEST_NAME = 13


def diagram(plant: Plant, point: Point) -> str:
    """The units that touch a header or a condenser, with the flow of each connection. Water lines are left out."""
    mains = sorted([*plant.headers, *plant.condensers], key=lambda name: -point.nodes[name].pressure)
    levels = {name: _TOP + row * _ROW for row, name in enumerate(mains)}
    vents = {f"{x} vent": _vent(x, point.nodes[x].vent) for x in plant.headers if point.nodes[x].vent > _NO_FLOW}
    units = {
        x: unit for x, unit in (dict(point.units) | vents).items() if levels.keys() & {*unit.inflows, *unit.outflows}
    }
    taken: dict[int, set[int]] = {}  # the gaps between bars that are in use, by column
    parts: list[str] = []
    for name, unit in sorted(units.items(), key=lambda item: -len(_gaps(item[1], levels))):
        gaps = _gaps(unit, levels)
        column = next(k for k in range(len(units)) if not taken.get(k, set()) & set(gaps))
        taken.setdefault(column, set()).update(gaps)
        parts += _unit(name, unit, _LEFT + _COLUMN * (column + 0.5), _TOP + _ROW * (gaps[0] - 0.5), levels)
    width, height = _LEFT + _COLUMN * len(taken) + 20, _TOP + _ROW * len(mains) - 40
    bars = [part for name, y in levels.items() for part in _bar(name, point, y, width)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{1.2 * width:.0f}" '
        f'font-size="11" role="img" aria-label="Headers and flows at the optimum">{"".join([*bars, *parts])}'
        f"{_text(0, height - 4, 'Flows at the optimum, in t/h', 'start', _IDLE)}</svg>"
    )


def _vent(header: str, flow: float) -> UnitPoint:
    return UnitPoint(on=None, values={}, inflows={header: flow}, outflows={})


def _gaps(unit: UnitPoint, levels: dict[str, int]) -> range:
    """Gap k lies above bar k. A source stands above its header, and a sink below."""
    inlets, outlets = (
        [(levels[x] - _TOP) // _ROW for x in side if x in levels] for side in (unit.inflows, unit.outflows)
    )
    top, bottom = min(inlets + outlets), max(inlets + outlets)
    if top < bottom:
        return range(top + 1, bottom + 1)
    return range(top + 1, top + 2) if inlets else range(top, top + 1)


def _bar(name: str, point: Point, y: int, width: int) -> Iterator[str]:
    node = point.nodes[name]
    yield f'<path d="M{_LEFT} {y}H{width}" stroke="{_INK}" stroke-width="5"/>'
    yield f'<g font-weight="600" font-size="14">{_text(_LEFT - 10, y - 3, _short(name), "end")}</g>'
    yield _text(_LEFT - 10, y + 12, f"{node.pressure:g} bar, {node.temperature:.0f} °C", "end")


def _unit(name: str, unit: UnitPoint, x: float, y: float, levels: dict[str, int]) -> Iterator[str]:
    for flows, inward in ((unit.inflows, True), (unit.outflows, False)):
        ends = [(levels[node], flow) for node, flow in flows.items() if node in levels]
        for k, (level, flow) in enumerate(ends):
            edge = y + _BOX_HEIGHT / 2 * (1 if level > y else -1)
            offset = 14 * ((len(ends) - 1) / 2 - k)
            start, end = (level, edge) if inward else (edge, level)
            yield from _arrow(x + offset, start, end, level, flow)
    idle = unit.on is False or max([*unit.inflows.values(), *unit.outflows.values()]) < _NO_FLOW
    power = next((f"{unit[key]:,.0f} kW" for key in ("power", "duty") if key in unit.values), "")
    detail, ink, fill = ("off" if unit.on is False else "", _IDLE, "white") if idle else (power, _INK, _RUNNING)
    yield (
        f'<g><title>{escape(name)}</title><rect x="{x - _BOX_WIDTH / 2}" y="{y - _BOX_HEIGHT / 2}" '
        f'width="{_BOX_WIDTH}" height="{_BOX_HEIGHT}" rx="4" fill="{fill}" stroke="{ink}"/>'
        f'<g font-weight="600">{_text(x, y + (-3 if detail else 4), _short(name), "middle", ink)}</g>'
        f"{_text(x, y + 11, detail, 'middle', ink)}</g>"
    )


def _arrow(x: float, start: float, end: float, level: float, flow: float) -> Iterator[str]:
    """A vertical line from `start` to `end`, with the flow written beside the bar at `level`."""
    way, flowing = (1 if end > start else -1), flow > _NO_FLOW
    colour, look = (_STEAM, 'stroke-width="2"') if flowing else (_IDLE, 'stroke-dasharray="3 3"')
    yield f'<path d="M{x} {start + 2 * way}V{end - 8 * way}" stroke="{colour}" {look}/>'
    yield f'<path d="M{x} {end - 2 * way}l-4 {-9 * way}h8z" fill="{colour}"/>'
    if flowing:
        yield _text(x + 6, level + (24 if max(start, end) > level else -17), f"{flow:.1f}", "start", colour)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _text(x: float, y: float, text: str, anchor: str, colour: str = _INK) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{escape(text)}</text>'
