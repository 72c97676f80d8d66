"""From two machines' exports to a solver card and a report.

The files in data/ were simulated by fpdask. The outputs go in the working folder.
"""

from pathlib import Path

import fpdask

DATA = Path(__file__).parent / "data"

measurement = fpdask.read_measurement(uniaxial=DATA / "tension.csv", equibiaxial=DATA / "bulge.csv")
print(measurement)

# As many terms as the data supports, of those that CalculiX has built in.
result = fpdask.discover(measurement, terms="auto", refine=True, solver="calculix")
print(result)

print(fpdask.export(result, "calculix", bulk_modulus=1000))
fpdask.write_report(result, "report.html", bulk_modulus=1000, overwrite=True)
result.save("result.json", overwrite=True)
