"""The paper's measure of how far one energy lies from another."""

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.materials.material import Material, is_compressible, strain_energy

_LOWEST, _HIGHEST = 0.75, 1.25  # the stretches of the paper's definition
_GAUSS_POINTS = 64  # along each stretch; many, since the absolute value has kinks


def energy_error(true: Material, found: Material, *, compressible: bool = False) -> float:
    """∫|W_true − W_found| / ∫|W_true| over principal stretches from 0.75 to 1.25.

    Parameters
    ----------
    true, found
        The reference, and the material to judge, such as ``result.material``.
    compressible
        False gives E_incompr, over λ1 and λ2 with λ3 = 1/(λ1 λ2). True gives E_compr, over all
        three stretches.

    Returns
    -------
    float
        Infinite if ``found`` locks inside the range.
    """
    if compressible and not (is_compressible(true) and is_compressible(found)):
        raise FpdaskError(
            "E_compr needs theta_vol in both materials, or energies that use J. Use "
            "compressible=False."
        )
    dimensions = 3 if compressible else 2
    nodes, node_weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    along_an_axis = np.interp(nodes, [-1, 1], [_LOWEST, _HIGHEST])
    stretches = list(np.meshgrid(*[along_an_axis] * dimensions))
    weights = np.prod(np.meshgrid(*[node_weights] * dimensions), axis=0)
    if not compressible:
        stretches.append(1 / (stretches[0] * stretches[1]))
    w_true, w_found = (
        strain_energy(material, stretches) - strain_energy(material, np.ones(3))
        for material in (true, found)
    )
    if not np.isfinite(w_true).all() or not w_true.any():
        raise FpdaskError(
            f"the energy of the true material is zero or locks between stretches of {_LOWEST} and "
            f"{_HIGHEST}, so the error is undefined. Compare stresses instead."
        )
    if not np.isfinite(w_found).all():
        return float("inf")
    return float(np.sum(weights * np.abs(w_true - w_found)) / np.sum(weights * np.abs(w_true)))
