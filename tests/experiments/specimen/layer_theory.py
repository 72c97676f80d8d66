"""Linear indentation of a bonded layer, by the integral equation that Hayes and others solved.

The unknown φ(x), for x from 0 to 1 across the contact, obeys φ − Kφ = the tip's term. K comes from
the amount by which a layer's response to each wave number falls short of a half-space's.
"""

import numpy as np


def _gauss(count, end):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return end * (nodes + 1) / 2, end * weights / 2


def _solve(ratio, poisson):
    """For the tip's terms 1 and x²: the integral of φ, and φ(1). The ratio is a / h."""
    (x, dx), (k, dk) = _gauss(60, 1), _gauss(400, 20)
    kappa = 3 - 4 * poisson
    response = (kappa * np.sinh(k) * np.cosh(k) - k) / (
        kappa * np.cosh(k) ** 2 + k**2 + (1 - 2 * poisson) ** 2
    )
    x, dx = np.append(x, 1), np.append(dx, 0)
    waves = np.cos(np.outer(x, ratio * k))
    kernel = 2 * ratio / np.pi * (waves * (1 - response) * dk) @ waves.T * dx
    phi = np.linalg.solve(np.eye(len(x)) - kernel, np.column_stack([x**0, x**2]))
    return dx @ phi, phi[-1]


def punch_stiffness(radius, thickness, poisson):
    """The force over the depth of a frictionless flat punch, at a shear modulus of 1."""
    return 4 * radius / (1 - poisson) * _solve(radius / thickness, poisson)[0][0]


def sphere_depth_and_force(radius, thickness, poisson, contact_radius):
    """Those of a frictionless sphere that has this contact, at a shear modulus of 1."""
    (flat, curved), (flat_at_rim, curved_at_rim) = _solve(contact_radius / thickness, poisson)
    sag = contact_radius**2 / radius
    depth = sag * curved_at_rim / flat_at_rim  # at which the pressure vanishes at the rim
    return depth, 4 * contact_radius / (1 - poisson) * (depth * flat - sag * curved)
