"""Your own specimen and model: build a database once, then look up a full field at its real size.

The measurement is simulated by fpdask. The outputs go in the working folder.
"""

from pathlib import Path

import fpdask

spec = fpdask.load_spec(Path(__file__).with_suffix(".toml"))
fpdask.plot_specimen(spec, "specimen.png", overwrite=True)
fpdask.save_database(fpdask.build_database(spec), "sheet.nc", overwrite=True)

# In place of the lab: a sheet of 60 × 30 × 1.5 mm, filmed at load steps of its own.
shape = {"name": "strip", "length": 60, "width": 30, "holes": [[30, 15, 6]], "refinement": 1.5}
tested = {"kind": "specimen", "shape": shape, "thickness": 1.5, "loads": [5, 12, 20, 27, 35, 44]}
silicone = fpdask.Material("ogden", theta=0.05, alpha=3.33)
filmed = fpdask.simulate({"experiment": tested}, silicone, noise=0.002, seed=0, field=True)
filmed.to_csv("forces.csv", field="field.csv", overwrite=True)

measurement = fpdask.read_measurement("field.csv", "forces.csv")
result = fpdask.discover(measurement, "sheet.nc", length=60, thickness=1.5, refine=True)
print(result)
print(f"\nThe material was {silicone}")
fpdask.write_report(result, "report.html", overwrite=True)
