"""Writing curves as instruments do, from what their formats' headers say."""

import io
import struct
import zipfile

import numpy as np

SPRING = 0.05  # N/m
SENSITIVITY = 5e-8  # m/V


def hertz(modulus=5e-3, radius=0.005, rows=200):
    """The travel of a piezo and of its tip in mm, and the force in N, with an approach."""
    tip = np.linspace(-2e-3, 5e-4, rows)
    force = 16 / 9 * modulus * np.sqrt(radius) * np.maximum(tip, 0) ** 1.5
    return tip + force / (SPRING / 1e3), tip, force


def table(path, header, *columns, above="", separator=","):
    rows = (separator.join(map(repr, row)) for row in np.column_stack(columns).tolist())
    path.write_text("\n".join([*above.splitlines(), header, *rows]) + "\n", encoding="utf-8")
    return path


def there_and_back(values):
    return np.concatenate([values, values[-2::-1]])


def optics11(path, modulus=5e-3, x=0.0, y=0.0, radius=5.0, rows=200):
    piezo, tip, force = map(there_and_back, hertz(modulus, radius / 1e3, rows))
    above = (
        f"Date\t01/02/2024\tTime\t10:00:00\nX-position (um)\t{x:.3f}\nY-position (um)\t{y:.3f}\n\n"
        f"k (N/m)\t{SPRING}\nTip radius (um)\t{radius}\n\nDevice:\tPiuma\n"
    )
    header = "Time (s)\tLoad (uN)\tIndentation (nm)\tCantilever (nm)\tPiezo (nm)"
    lengths = 1e6 * np.maximum(tip, 0), 1e6 * (piezo - tip), 1e6 * piezo
    time = np.arange(len(tip)) / 100
    return table(path, header, time, 1e6 * force, *lengths, above=above, separator="\t")


def _channel(number, name, step, slots):
    lines = {
        "channel.name": name,
        "encoder.type": "signedinteger",
        "encoder.scaling.offset": 0.0,
        "encoder.scaling.multiplier": step,
        "conversion-set.conversions.base": "volts",
    }
    for (slot, factor, unit), base in zip(slots, ["volts", "distance"], strict=False):
        own = {"name": slot, "defined": "true", "base-calibration-slot": base}
        own |= {"scaling.offset": 0.0, "scaling.multiplier": factor, "scaling.unit.unit": unit}
        lines |= {f"conversion-set.conversion.{slot}.{key}": value for key, value in own.items()}
    return "".join(f"lcd-info.{number}.{key}={value}\n" for key, value in lines.items())


def jpk(path, curves, *, grid=None, angle=0.0, styles=("extend", "retract"), calibrated=True):
    """``curves`` gives a position in mm, a piezo's travel and a force. ``grid`` has 1 mm cells."""
    slots = [("distance", SENSITIVITY, "m"), ("force", SPRING, "N")] if calibrated else []
    shared = _channel(0, "vDeflection", 1e-6, slots)
    shared += _channel(1, "measuredHeight", 1e-8, [("nominal", 1e-6, "m")])
    for number, style in enumerate(styles):
        shared += f"force-segment-header-info.{number}.settings.style={style}\n"
    general = {}
    if grid:
        general = {"xcenter": 0.0, "ycenter": 0.0, "theta": angle}
        general |= {"ilength": grid[0], "jlength": grid[1]}
        general |= {"ulength": grid[0] / 1e3, "vlength": grid[1] / 1e3}
    general = "".join(f"force-scan-map.position-pattern.grid.{k}={v}\n" for k, v in general.items())
    is_map = "map" in path.suffix
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("shared-data/header.properties", shared)
        if is_map:
            archive.writestr("header.properties", general)
        for number, (position, travel, force) in enumerate(curves):
            folder = f"index/{number}/" if is_map else ""
            places = zip("xy", position, strict=True)
            own = "".join(f"force-scan-series.header.position.{a}={v / 1e3:E}\n" for a, v in places)
            archive.writestr(f"{folder}header.properties", own)
            for at, segment in enumerate(_segments(travel, force, styles)):
                _write_segment(archive, f"{folder}segments/{at}/", at, *segment)
    return path


def _segments(travel, force, styles):
    """Several that extend share the approach, and in a pause the force relaxes by a third."""
    parts = iter(np.array_split(np.arange(len(travel)), styles.count("extend")))
    reached, left = 0, 1.0
    for style in styles:
        if style == "extend":
            rows = next(parts)
            reached = rows[-1]
            yield travel[rows], force[rows]
        elif style == "pause":
            left = 2 / 3 if reached else 1.0
            falling = left + (1 - left) * np.exp(-np.linspace(0.1, 5, 100))
            yield np.full(100, travel[reached]), force[reached] * falling
        else:
            yield travel[-2::-1], left * force[-2::-1]


def _write_segment(archive, folder, number, travel, force):
    header = (
        f"force-segment-header.force-segment-header-info.*={number}\n"
        f"force-segment-header.num-points={len(force)}\nforce-segment-header.duration=1.0\n"
        "channel.vDeflection.lcd-info.*=0\nchannel.measuredHeight.lcd-info.*=1\n"
    )
    archive.writestr(f"{folder}segment-header.properties", header)
    counts = {"vDeflection": force / SPRING / SENSITIVITY / 1e-6, "measuredHeight": -travel * 1e11}
    for name, values in counts.items():
        archive.writestr(f"{folder}channels/{name}.dat", np.rint(values).astype(">i4").tobytes())


def igor(path, piezo, force):
    """Asylum's binary wave, in version 5 of WaveMetrics's Technical Note 3."""
    notes = {"ImagingMode": "Contact", "TriggerChannel": "None", "MicroscopeModel": "MFP3D"}
    notes |= {"Date": "2024-01-02", "Time": "10:00:00", "Version": 16, "InvOLS": SENSITIVITY}
    notes |= dict.fromkeys(("NumPtsPerSec", "InputTime", "ApproachVelocity", "RetractVelocity"), 1)
    note = "".join(f"\r{k}: {v}" for k, v in (notes | {"SpringConstant": SPRING}).items()) + "\r"
    data = np.array([piezo / 1e3, force / SPRING, piezo / 1e3], "<f4").tobytes()
    labels = b"".join(name.ljust(32, b"\0") for name in (b"", b"Raw", b"Defl", b"ZSnsr"))
    wave = bytearray(320)
    struct.pack_into("<ih", wave, 12, 3 * len(force), 2)
    struct.pack_into("<2i", wave, 68, len(force), 3)
    sizes = [len(wave) + len(data), 0, len(note), 0, 0, 0, 0, 0, 0, len(labels), 0, 0, 0, 0, 0]
    start = bytearray(struct.pack("<2h15i", 5, 0, *sizes) + wave)
    struct.pack_into("<H", start, 2, -int(np.frombuffer(start, "<u2").sum()) % 2**16)
    path.write_bytes(start + data + note.encode() + labels)
    return path


def workshop(piezo, force, x=0.0, y=0.0, point=1, mode="Single", gain=20.0):
    """The text of one of AFM workshop's curves, whose deflection is in volts."""
    volts = force / SPRING / SENSITIVITY
    rows = np.column_stack([1e6 * piezo, volts, 1e6 * piezo[::-1], volts[::-1]])
    text = io.StringIO()
    text.write(
        f"Force-Distance Curve\nFile Format:\t3\n\nDate:\t15 January 2021\nTime:\t13:07:47\n"
        f"Mode:\t{mode}\nPoint:\t{point}\nX, um:\t{x}\nY, um:\t{y}\n"
        f"Light Lever Gain, mV/nm:\t{gain}\nForce Constant, nN/nm:\t{SPRING}\n\n"
        "Extend Z-Sense(nm),Extend T-B(V),Retract Z-Sense(nm),Retract T-B(V)\n"
    )
    np.savetxt(text, rows, delimiter=",")
    return text.getvalue()
