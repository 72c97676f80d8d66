"""What each variable means and its unit, by which xarray labels plots."""

import re
from collections.abc import Collection

from fpdask.wording import for_reader

# Stiffnesses, forces and a specimen's lengths have no unit here: an entry stands for all scales.
_VARIABLES = {
    "fingerprint": ("normalised fingerprint", "1"),
    "force_norm": ("length of the forces", None),
    "displacement_norm": ("length of the displacements", None),
    "converged": ("has a solution", None),
    "interpolation_error": ("largest error seen around an interpolated entry", "1"),
    "interpolation_tolerance": ("tolerance of an interpolated entry", "1"),
    "entry": ("entry", None),
    "model": ("model", None),
    "kind": ("force or displacement", None),
    "quantity": ("recorded quantity", None),
    "load": ("stretch or shear", "1"),
    "load2": ("second stretch", "1"),
    "time": ("time", "s"),
    "run": ("run", None),
    "score": ("score", "1"),
    "probability": ("posterior probability", None),
    "scale": ("factor on the stiffnesses", None),
    "r2": ("mean R²", "1"),
    "warnings": ("warnings", None),
    "unit": ("unit of the stiffnesses", None),
}
_PARAMETERS = {
    "theta_vol": ("volumetric stiffness", None),
    "angle": ("fibre", "degree"),
    "tau": ("relaxation time", "s"),
}


def described(
    name: str, parameters: Collection[str] = (), *, is_specimen: bool = False
) -> dict[str, str]:
    """The attributes of one of our variables; none for a user's own."""
    if name in parameters:
        meaning, unit = _PARAMETERS.get(re.sub(r"(_\d+)+$", "", name), ("parameter", None))
        meaning = f"{meaning} {name}"
    elif name == "load" and is_specimen:
        meaning, unit = "displacement of the boundary", None
    elif name in _VARIABLES:
        meaning, unit = _VARIABLES[name]
    else:
        return {}
    return {"long_name": meaning} | ({"units": unit} if unit else {})


def how_to_build() -> str:
    """What a message tells its reader to make a database with."""
    return for_reader(command_line="`fpdask build`", python="build_database and save_database")
