"""Compare the forces that CalculiX gave for one_element.inp with those of the tensile test.

Run it in the folder where `ccx one_element` ran. Its picture goes there too.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fpdask

LENGTH, AREA = 25, 8  # mm and mm², of the tested piece and of the element alike

# Each heading ends with the time, which is the travel. The force along x follows it.
output = Path("one_element.dat").read_text(encoding="utf-8")
travel, force = np.array(re.findall(r"time +(\S+)\s+(\S+)", output), dtype=float).T

(test,) = fpdask.read_measurement(uniaxial=Path(__file__).parent / "data" / "tension.csv").curves
test_travel, test_force = LENGTH * (test.load - 1), AREA * test.value
measured = np.interp(travel, test_travel, test_force)

print("travel (mm)  CalculiX (N)  measured (N)")
for row in zip(travel, force, measured, strict=True):
    print("{:11.0f}  {:12.2f}  {:12.2f}".format(*row))
difference = abs(force - measured).max() / measured.max()
print(f"The largest difference is {100 * difference:.1f} % of the peak.")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.plot(test_travel, test_force, ".", label="measured")
axes.plot(travel, force, "kx", markersize=8, label="CalculiX, one element")
axes.set(xlabel="travel (mm)", ylabel="force (N)")
axes.legend()
figure.savefig("one-element.png", dpi=100)
