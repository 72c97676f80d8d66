"""Lab files and clean forms. Each option is given as a keyword and as a flag."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import fpdask
from fpdask import Measurement
from tests.released.promises import ROUNDING, Close
from tests.released.running import since
from tests.released.storing import kinds_of
from tests.released.tools import curves_of, is_refused, json_output, ogden_stress, write_table

STRETCH = np.linspace(1, 2, 41)
STRESS = ogden_stress("uniaxial", STRETCH)
# Where a cycle or the slack ends may be found a row sooner or later.
CLEANED = 0.03


def _summary(measurement):
    """Where each curve starts and ends, and its stress half way."""
    curves = []
    for curve in measurement.curves:
        load, value = (each.reshape(len(each), -1)[:, -1] for each in (curve.load, curve.value))
        order = np.argsort(load)
        half_way = np.interp((load.min() + load.max()) / 2, load[order], value[order])
        curves.append([curve.quantity, load.min(), load.max(), half_way, np.abs(value).max()])
    return {"unit": measurement.unit, "curves": curves}


def _flag(keyword, value):
    flag = "--" + keyword.replace("_", "-")
    if isinstance(value, tuple):
        value = ",".join(map(str, value))
    return flag if value is True else f"{flag} '{value}'"


def _read(test, path, tolerance=ROUNDING, **options):
    flags = " ".join(_flag(keyword, value) for keyword, value in options.items())
    result = json_output(f"discover {test}={path} {flags} --models neo_hooke")
    data = [{key: each[key] for key in ("test", "min", "max", "peak")} for each in result["data"]]
    python = _summary(fpdask.read_measurement(**{test: path}, **options))
    return Close({"python": python, "command": data, "unit": result["unit"]}, tolerance)


@since("0.1.0")
def columns_and_units():
    write_table("machine.csv", "Extension (mm),Load (N)", 25 * (STRETCH - 1), 8 * STRESS)
    write_table("unnamed.csv", "n,a,b", np.arange(41), np.log(STRETCH), STRESS * STRETCH)
    shortening = np.linspace(0, 0.4, 21)
    pressure = -ogden_stress("uniaxial", 1 - shortening)
    write_table("pressed.csv", "Strain (%),Stress (MPa)", 100 * shortening, pressure)
    columns = {"strain_column": "a", "stress_column": 3}
    measures = {"strain_measure": "true", "stress_measure": "true"}
    return {
        "sizes": _read("tension", "machine.csv", length=25, area=8, unit="kPa"),
        "columns": _read("pure_shear", "unnamed.csv", **columns, **measures, file_unit="psi"),
        "direction": _read("uniaxial", "pressed.csv", direction="compression"),
        "compression": _summary(fpdask.read_measurement(compression="pressed.csv")),
        "no sizes": is_refused(fpdask.read_measurement, uniaxial="machine.csv"),
    }


@since("0.1.0")
def formats():
    rows = [f"{100 * (x - 1):.3f};{y:.6f}" for x, y in zip(STRETCH, STRESS, strict=True)]
    rows = ["Образец 1", "Dehnung [%];Spannung [MPa]", *rows[:9], "22;#ERR", *rows[9:]]
    Path("european.txt").write_text("\n".join(rows).replace(".", ","), encoding="cp1251")
    dialect = {"encoding": "cp1251", "separator": "semicolon", "decimal": "comma"}

    book, tables = openpyxl.Workbook(), []
    for number, unit in {1: "kPa", 2: "MPa"}.items():
        table = [["Stretch", f"Stress ({unit})"], *np.c_[STRETCH, number * STRESS].tolist()]
        sheet = book.create_sheet(f"Run {number}")
        for row in table:
            sheet.append(row)
        tables += [f"Specimen {number}", *(f"{x},{y}" for x, y in table), ""]
    book.save("book.xlsx")
    Path("tables.csv").write_text("\n".join(tables))
    return {
        "dialect": _read("equibiaxial", "european.txt", **dialect, skip_unreadable=True),
        "damaged line": is_refused(fpdask.read_measurement, uniaxial="european.txt", **dialect),
        "sheet": _read("uniaxial", "book.xlsx", sheet="Run 2"),
        "all sheets": _summary(fpdask.read_measurement(uniaxial="book.xlsx", sheet="all")),
        "table": _read("uniaxial", "tables.csv", table=2),
        "all tables": _summary(fpdask.read_measurement(uniaxial="tables.csv", table="all")),
    }


@since("0.1.0")
def clean_up():
    heading, up = "Stretch,Stress (MPa)", np.linspace(1, 2, 201)
    stress = ogden_stress("uniaxial", up)
    softened = np.concatenate([stress, 0.8 * stress[::-1], 0.9 * stress, 0.7 * stress[::-1]])
    write_table("cycles.csv", heading, np.tile(np.r_[up, up[::-1]], 2), softened)
    write_table("torn.csv", heading, np.r_[up, 2.1, 2.2, 2.3], np.r_[stress, 0.05, 0.02, 0.01])
    late = np.linspace(1, 2.2, 241)
    write_table("slack.csv", heading, late, ogden_stress("uniaxial", np.maximum(late - 0.2, 1)))
    write_table("tare.csv", heading, up, stress + 0.5)

    def read(path, **options):
        return Close(_summary(fpdask.read_measurement(uniaxial=path, **options)), CLEANED)

    return {
        "last cycle": read("cycles.csv"),
        "cycle and branch": _read("uniaxial", "cycles.csv", CLEANED, cycle=1, branch="unloading"),
        "first cycle": read("cycles.csv", cycle="first"),
        "rupture": read("torn.csv"),
        "kept": _read("uniaxial", "torn.csv", CLEANED, rupture="keep"),
        "slack": read("slack.csv"),
        "slack off": read("slack.csv", slack="off"),
        "slack given": _read("uniaxial", "slack.csv", CLEANED, slack=0.2),
        "zero on": _read("uniaxial", "tare.csv", CLEANED, zero="on"),
        "zero off": read("tare.csv", zero="off"),
    }


@since("0.1.0")
def several_files():
    for name, factor in {"pull-1.csv": 1, "pull-2.csv": 1.1}.items():
        write_table(name, "Extension (mm),Load (N)", 25 * (STRETCH - 1), factor * 8 * STRESS)
    write_table("shear.csv", "Shear strain,Shear stress (kPa)", STRETCH - 1, 800 * (STRETCH - 1))
    Path("tests.toml").write_text(
        'unit = "MPa"\n'
        '[[file]]\npath = "pull-*.csv"\ntest = "uniaxial"\nlength = 25\narea = 8\n'
        '[[file]]\npath = "shear.csv"\ntest = "simple_shear"\n'
    )
    listed = fpdask.read_measurement(uniaxial=["pull-1.csv", Path("pull-2.csv")], length=25, area=8)
    return {
        "list": _summary(listed),
        "sources": [reading.source for reading in listed.readings],
        "toml": _summary(fpdask.read_measurement("tests.toml")),
    }


@since("0.2.0")
def more_measures_and_biaxial_testers():
    write_table("green.csv", "a,b", (STRETCH**2 - 1) / 2, STRESS / STRETCH)
    stress = ogden_stress("equibiaxial", STRETCH)
    heading = "XDisplacement (mm),YDisplacement (mm),XForce (N),YForce (N)"
    write_table("skin.csv", heading, 10 * (STRETCH - 1), 14 * (STRETCH - 1), 7 * stress, 6 * stress)
    Path("deck.inp").write_text(
        "*Material, name=rubber\n*Hyperelastic, neo hooke, test data input\n*Uniaxial Test Data\n"
        + "".join(f"{y:.6f}, {x - 1:.3f}\n" for x, y in zip(STRETCH, STRESS, strict=True))
    )
    columns = {"strain_column": 1, "stress_column": 2}
    return {
        "pk2": _read(
            "uniaxial_2", "green.csv", **columns, strain_measure="green", stress_measure="pk2"
        ),
        "biaxial": _read("biaxial", "skin.csv", length=(10, 14), area=(7, 5)),
        "abaqus": _summary(fpdask.read_measurement("deck.inp")),
    }


@since("0.1.0")
def arrays_and_frames():
    pair, stiffer = ([1, 1.5, 2], [0, 0.4, 0.7]), ([1, 1.4, 1.9], [0, 0.5, 0.8])
    biaxial = ([[1, 1], [1.1, 1.2], [1.2, 1.4]], [[0, 0], [0.2, 0.3], [0.4, 0.6]])
    field = {"load": [1, 1, 1], "x": [0, 1, 0], "y": [0, 0, 1], "ux": [0, 1, 0], "uy": [0, 0, -0.2]}
    forces = {"load": [0, 1, 2], "force_x": [0, 2, 3]}
    markers = {"ux": [[0, 0], [0.5, np.nan], [1, 0.4]], "uy": [[0, 0], [-0.1, 0.1], [-0.2, 0.2]]}
    measurements = {
        "tests": Measurement.from_arrays(uniaxial=pair, pure_shear=stiffer, unit="kPa"),
        "specimens": Measurement.from_arrays(uniaxial=[pair, stiffer]),
        "biaxial": Measurement.from_arrays(biaxial=biaxial),
        "markers": Measurement.from_arrays(**forces, **markers),
    }
    answers = {}
    for name, measurement in measurements.items():
        table = measurement.to_dataframe()
        measurement.to_csv("clean.csv", overwrite=True)
        answers[name] = {
            "table": table.to_dict("list"),
            "homogeneous": measurement.is_homogeneous,
            "from the table": curves_of(Measurement.from_dataframe(table, unit="MPa")),
            "file": pd.read_csv("clean.csv").to_dict("list"),
            "unit": fpdask.read_measurement("clean.csv").unit,
        }
    full = Measurement.from_arrays(**forces, field=field)
    again = Measurement.from_dataframe(full.to_dataframe(), field=full.to_dataframe(field=True))
    answers["field"] = [again.field.load, again.field.position, again.field.displacement]
    answers["never replaced"] = is_refused(measurements["tests"].to_csv, "clean.csv")
    return answers


@since("0.2.0")
def runs_and_time():
    stretch, stress = [1, 1.5, 2], np.array([0, 0.4, 0.7])
    runs = {"slow": (stretch, stress, [0, 10, 20]), "fast": (stretch, 1.2 * stress, [0, 1, 2])}
    table = Measurement.from_arrays(uniaxial=runs).to_dataframe()
    there_and_back = np.r_[STRETCH, STRETCH[-2::-1]], np.r_[STRESS, 0.8 * STRESS[-2::-1]]
    write_table("log.csv", "Time (ms),Stretch,Stress (MPa)", 50 * np.arange(81), *there_and_back)
    whole = fpdask.read_measurement(uniaxial="log.csv").curves[0].whole
    return {
        "table": table.to_dict("list"),
        "runs": [[each.run, each.time] for each in Measurement.from_dataframe(table).curves],
        "whole record": Close([len(whole.load), whole.time[-1], whole.value.max()], CLEANED),
    }


@since("0.1.0")
def stored_clean_forms(release):
    answers = {}
    for kind in kinds_of(release):
        table = fpdask.read_measurement(f"{kind}.csv").to_dataframe()
        answers[kind] = {"rows": len(table), "last": table.iloc[-1].to_dict()}
    field = fpdask.read_measurement("field.csv", "forces.csv").to_dataframe(field=True)
    return answers | {"field": {"rows": len(field), "sums": field.sum().to_dict()}}
