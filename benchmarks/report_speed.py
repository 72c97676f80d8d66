"""What the nearest cards add to the time of a report, beside the discovery that it reports.

python benchmarks/report_speed.py DATA
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import fpdask
from fpdask.discovery.nearest import NearestSearch

CASES = [
    ("measured/treloar1944", {}),
    ("fibres/skin_pig_a", {"fibres": "auto"}),
    ("histories/vhb4910_hossain", {"viscous": True}),
]


def seconds(function, *arguments, **options):
    """The lesser CPU time of two calls, of which the first may import and compile."""
    times = []
    for _ in range(2):
        began = time.process_time()
        function(*arguments, **options)
        times.append(time.process_time() - began)
    return f"{min(times):.1f}"


if __name__ == "__main__":
    print("| Data | Discovery | Without a nearest card | Report | With a bulk modulus | R² |")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        for name, options in CASES:
            measurement = fpdask.read_measurement(Path(sys.argv[1]) / f"{name}.csv")
            result = fpdask.discover(measurement, **options)
            bulk = 1000 * result.instantaneous_modulus
            cells = [
                seconds(fpdask.discover, measurement, **options),
                seconds(
                    fpdask.write_report, replace(result, solver="felupe"), page, overwrite=True
                ),
                seconds(fpdask.write_report, result, page, overwrite=True),
                seconds(fpdask.write_report, result, page, overwrite=True, bulk_modulus=bulk),
            ]
            refitted = fpdask.discover(measurement, solver="abaqus", **options)
            cells.append(f"{NearestSearch(result)('abaqus').r2:.3f}, {refitted.r2:.3f}")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
