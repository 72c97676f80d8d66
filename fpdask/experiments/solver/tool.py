"""A rigid tool that presses on a body of revolution from above."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints

_POINTS_ON_THE_FILLET = 65


@dataclass(frozen=True, eq=False)
class Tool:
    """A shaft whose end is flat in the middle, and rounded towards its side.

    A sphere has no flat part, and that of a platen is wider than the body.
    """

    flat_radius: float
    fillet: float  # above zero
    height: float  # of its lowest point, at rest
    nodes: Ints  # those of the body that may touch it, in their order along the surface
    motion: float  # its uy at a load of 1
    sticks: bool = False  # whether a node stays where it lands; otherwise there is no friction

    def profile(self, top: float) -> Floats:
        """Its outline at rest over (point, 2), from the axis up to the height ``top`` or more."""
        angles = np.linspace(0, np.pi / 2, _POINTS_ON_THE_FILLET)
        x = self.flat_radius + self.fillet * np.sin(angles)
        y = self.height + self.fillet * (1 - np.cos(angles))
        return np.array([(0.0, self.height), *zip(x, y, strict=True), (x[-1], max(top, y[-1]))])
