"""Plane and axisymmetric specimens under displacement control: mesh, boundaries and markers."""

from fpdask.experiments.specimen.specimen import Specimen

__all__ = ["Specimen"]
