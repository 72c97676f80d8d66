"""Turn a map of indentation curves into a map of the shear modulus, with xarray.

The curves were simulated by fpdask; see data/make_data.py. The results and a picture go in the
working folder. The first run also builds the database of this tip and layer, and keeps it.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fpdask

curves = fpdask.open_curves(Path(__file__).parent / "data" / "gel_map.nc", unit="kPa")

# The result is lazy, as the curves are. Computing it looks every curve up, chunk by chunk.
found = fpdask.discover(curves, radius=0.05, thickness=0.2, models="neo_hooke").compute()
found.to_netcdf("gel-map.nc")

lost = found.reason.where(found.shear_modulus.isnull()).to_series().dropna()
print(f"Curves without an answer:\n{lost.to_string()}")

modulus = found.shear_modulus
print(
    f"The gel has {float(modulus.median()):.1f} kPa, and the inclusion {float(modulus.max()):.1f}"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
modulus.plot(ax=left)
found.contact.plot(ax=right, cmap="cividis")
left.set_aspect("equal")
right.set_aspect("equal")
figure.savefig("gel-map.png", dpi=100)
