"""Water and steam by IAPWS-IF97, in bar, °C and kJ/kg."""

from steam_utility.errors import PlantError

_CRITICAL_PRESSURE = 220.64
_ERROR_CODES = -999.0  # seuif97 answers with a number below this for a state that it does not cover


def _if97(function: str, p: float, value: float, state: str) -> float:
    import seuif97

    result = getattr(seuif97, function)(p / 10, value)
    if not result > _ERROR_CODES:
        raise PlantError(f"{state} at {p:g} bar is outside the range of IAPWS-IF97.")
    return float(result)


def enthalpy(p: float, T: float) -> float:
    return _if97("pt2h", p, T, f"{T:g} °C")


def temperature(p: float, h: float) -> float:
    return _if97("ph2t", p, h, f"{h:g} kJ/kg")


def saturated(p: float, quality: float) -> float:
    """The enthalpy of boiling water, from quality 0 (liquid) to 1 (vapour)."""
    return _if97("px2h", p, quality, "saturation")


def boiling_point(p: float) -> float:
    return _if97("px2t", p, 0, "saturation")


def steam(p: float, T: float | None) -> float:
    """The enthalpy of steam at `T`, or of saturated steam."""
    if T is None:
        return saturated(p, 1)
    # Saturation temperatures are quoted rounded, and half a degree too low still means steam.
    if (boiling := boiling_point(p)) > T + 0.5:
        raise PlantError(f"{T:g} °C is water, not steam: at {p:g} bar it boils at {boiling:.1f} °C.")
    return max(enthalpy(p, T), saturated(p, 1))


def liquid(p: float, T: float | None) -> float:
    """The enthalpy of water at `T`, or of saturated water."""
    if T is None:
        return saturated(p, 0)
    h = enthalpy(p, T)
    if p >= _CRITICAL_PRESSURE:
        return h
    if (boiling := boiling_point(p)) < T - 0.5:
        raise PlantError(f"{T:g} °C is steam, not water: at {p:g} bar it boils at {boiling:.1f} °C.")
    return min(h, saturated(p, 0))


def isentropic_drop(h: float, p_in: float, p_out: float) -> float:
    """h − h(p_out, s(p_in, h)), which is negative for a compression."""
    s = _if97("ph2s", p_in, h, f"{h:g} kJ/kg")
    return h - _if97("ps2h", p_out, s, f"an entropy of {s:g} kJ/(kg K)")


def heat_to_raise(p: float, h_steam: float, h_feed: float, blowdown: float) -> float:
    """The heat for each kilogram of steam, with `blowdown` kilograms more that leave as saturated water."""
    return h_steam - h_feed + blowdown * (saturated(p, 0) - h_feed)
