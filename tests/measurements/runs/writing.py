"""Writing the runs of known materials as tables and workbooks."""

import numpy as np
import openpyxl

STRETCH = np.linspace(1, 2, 11)


def stress(modulus=1.0, stretch=STRETCH):
    """Neo-Hooke's nominal stress in tension."""
    return modulus * (stretch - stretch**-2.0)


def curve_rows(modulus=1.0, *labels, stretch=STRETCH):
    return [[*labels, x, y] for x, y in zip(stretch, stress(modulus, stretch), strict=True)]


def curve_table(modulus=1.0, stretch=STRETCH):
    return [["Stretch", "Stress (MPa)"], *curve_rows(modulus, stretch=stretch)]


def write_csv(path, rows, separator=","):
    path.parent.mkdir(exist_ok=True)
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    path.write_text(text + "\n", encoding="utf-8")
    return path


def write_book(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def moduli(measurement):
    """The shear modulus of each run in tension, by its name."""
    return {c.run: round(c.value[-1] / stress(1, c.load[-1]), 4) for c in measurement.curves}


def messages(holder, code):
    return [finding.message for finding in holder.findings if finding.code == code]
