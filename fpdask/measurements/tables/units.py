"""The units that testing machines write."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from fpdask.errors import FpdaskError
from fpdask.measurements.tables.vocabulary import ROLES, first_match


@dataclass(frozen=True)
class Unit:
    """A unit, and its size in mm, mm², N, MPa, s, their quotients, or as a plain ratio."""

    name: str
    kind: str
    size: float = 1.0


_LBF, _KGF, _INCH = 4.4482216152605, 9.80665, 25.4
_PSI = _LBF / _INCH**2
# For each kind, the size of each unit, under its name and its other spellings.
_SIZES = {
    "length": {
        "mm мм 毫米 millimeter millimeters millimetre millimetres": 1.0,
        "cm см 厘米": 10.0,
        "m м meter meters metre": 1e3,
        "µm um мкм 微米 micron microns": 1e-3,
        "nm": 1e-6,
        "in inch inches": _INCH,
        "ft": 12 * _INCH,
        "mil mils": _INCH / 1e3,
    },
    "force": {
        "N н newton newtons 牛 牛顿": 1.0,
        "kN кн 千牛": 1e3,
        "daN": 10.0,
        "cN": 1e-2,
        "mN мн": 1e-3,
        "µN uN": 1e-6,
        "nN": 1e-9,
        "pN": 1e-12,
        "dyn dyne dynes": 1e-5,
        "lbf lb lbs": _LBF,
        "kip kips": _LBF * 1e3,
        "ozf oz": _LBF / 16,
        "kgf kg kp кгс": _KGF,
        "gf g gram grams гс": _KGF / 1e3,
    },
    "stress": {
        "MPa мпа 兆帕": 1.0,
        "kPa кпа 千帕": 1e-3,
        "Pa па": 1e-6,
        "GPa гпа": 1e3,
        "bar": 0.1,
        "mbar hPa": 1e-4,
        "mmHg": 133.322387415e-6,
        "psi": _PSI,
        "ksi kpsi": _PSI * 1e3,
    },
    "ratio": {
        "- 1 -- – — / ratio unitless dimensionless": 1.0,
        "% percent pct prozent": 0.01,
        "‰ millistrain": 1e-3,
    },
    "time": {
        "s sec secs second seconds sek seg sn с сек 秒 초": 1.0,
        "ms msec millisecond milliseconds мс 毫秒": 1e-3,
        "µs usec": 1e-6,
        "min mins minute minutes minuten мин 分 分钟 분": 60.0,
        "h hr hrs hour hours stunden ч 小时": 3600.0,
        "day days": 86400.0,
    },
    "pixel": {"pixel pixels px": 1.0},
    "voltage": {"V volt volts": 1.0, "mV": 1e-3},
    "other": dict.fromkeys(("°C degc", "°F", "° deg", "rad", "Hz", "J", "mJ", "cycles"), 1.0),
}
_UNITS = {
    unicodedata.normalize("NFKC", spelling).casefold(): Unit(names.split()[0], kind, size)
    for kind, sizes in _SIZES.items()
    for names, size in sizes.items()
    for spelling in names.split()
} | dict.fromkeys(("με", "ue", "microstrain", "μstrain"), Unit("µm/m", "ratio", 1e-6))
PLAIN, PERCENT = _UNITS["-"], _UNITS["%"]
_LONGEST_HEADING = 200  # characters, which bounds the search for a unit at its end
_KINDS_OF_QUOTIENTS = {
    ("force", "area"): "stress",
    ("length", "length"): "ratio",
    ("ratio", "time"): "rate",
    ("length", "time"): "speed",
    ("force", "length"): "stiffness",
}
_SCALED = re.compile(r"[(\[]?(?:[x×*]? ?10\^|1[eE](?=\S+ ))([+-]?\d)[ *·]*([^\d\s].*?)?[)\]]?")
# Case matters here alone: Nm is no nanometre.
_TORQUE = re.compile(r"[mkμucd]?N[·.-]?[mc]?m|NM|(?i:(lbf?|oz)[·.-]?(in|ft)|k?gf?[·.-]?cm)")


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that ``text`` is, with or without brackets."""
    text = unicodedata.normalize("NFKC", text)
    if scaled := _SCALED.fullmatch(text):
        unit, power = parse_unit(scaled[2] or "-"), int(scaled[1])
        return unit and Unit(f"10^{power} {unit.name}", unit.kind, unit.size * 10.0**power)
    text = re.sub(r"[\s^*()\[\]{}<>]", "", text)
    if _TORQUE.fullmatch(text):
        return Unit(text, "other")
    if text == "MN":
        return Unit("MN", "force", 1e6)
    if text.casefold() in _UNITS:
        return _UNITS[text.casefold()]
    if squared := re.fullmatch(r"(\D{1,6})2|sq\.?(\D{1,6})", text):
        side = _UNITS.get((squared[1] or squared[2]).casefold())
        if side and side.kind == "length":
            return Unit(f"{side.name}²", "area", side.size**2)
    if inverse := re.fullmatch(r"/(\w+)|(s|sec|min|h)[-−]1", text):
        per = parse_unit(inverse[1] or inverse[2])
        return _quotient(PLAIN, per) if per and per.kind == "time" else None
    if text.count("/") == 1:
        return _quotient(*map(parse_unit, text.split("/")))
    if per_time := re.fullmatch(r"(\w+/\w+)/(\w+)", text):  # as in mm/mm/min
        return _quotient(parse_unit(per_time[1]), parse_unit(per_time[2]))
    if product := re.fullmatch(r"(\w*N)[·.]?([cm]?m)[-−]2", text):
        return parse_unit(f"{product[1]}/{product[2]}2")
    return None


def _quotient(top: Unit | None, bottom: Unit | None) -> Unit | None:
    if top is None or bottom is None:
        return None
    kind, size = _KINDS_OF_QUOTIENTS.get((top.kind, bottom.kind), "other"), top.size / bottom.size
    if kind == "stress" and (named := stress_unit_of_size(size)):
        return named
    return Unit(f"{'1' if top == PLAIN else top.name}/{bottom.name}", kind, size)


def stress_unit_of_size(size: float) -> Unit | None:
    """The named unit of stress that is ``size`` MPa."""
    named = (unit for unit in _UNITS.values() if unit.kind == "stress")
    return next((unit for unit in named if math.isclose(unit.size, size)), None)


def unit_of_kind(text: str, *kinds: str) -> Unit:
    """The unit that a user named."""
    unit = parse_unit(text)
    if unit is None or unit.kind not in kinds:
        known = ", ".join(names.split()[0] for kind in kinds for names in _SIZES[kind])
        raise FpdaskError(f"{text!r} is no unit of {' or '.join(kinds)}. Choose from: {known}.")
    return unit


def _is_no_time(name: str) -> bool:
    return first_match(ROLES, name) not in (None, "other", "time")


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """Part ``Force (kN)``, ``Force/kN``, ``force_kN`` or ``Force in kN`` into name and unit."""
    for bracket in reversed(list(re.finditer(r"[(\[{<【]([^()\[\]{}<>【】]*)[)\]}>】]", heading))):
        if (unit := parse_unit(bracket[1])) and not re.fullmatch(r"1|[LlεeFf]\d?", bracket[1]):
            return (heading[: bracket.start()] + heading[bracket.end() :]).strip(" ,_/"), unit
    for gap in re.finditer(r"[\s_/,:]+|(?=%)", heading[:_LONGEST_HEADING]):
        name, tail = heading[: gap.start()], heading[gap.end() :]
        unit = parse_unit(re.sub(r"_per_|_", "/", tail)) if name and tail != "1" else None
        # The S of "Stress S" is a symbol, and that of Time_S a second.
        is_symbol = len(tail) == 1 and unit and unit.kind == "time" and _is_no_time(name)
        if unit and not is_symbol and not re.match(r"(?i)in\s", tail):
            return re.sub(r"\s+(in|en|em)$", "", name), unit
    if heading.startswith("%") and len(heading) > 1:
        return heading[1:].strip(), PERCENT
    return heading, None
