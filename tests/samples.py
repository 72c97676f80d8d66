"""Materials that lie on no grid, and measurements made from them."""

import numpy as np

import fpdask
from fpdask import Material

MATERIALS = {
    "neo_hooke": Material("neo_hooke", c10=0.4321),
    "blatz_ko": Material("blatz_ko", c01=0.2718),
    "mooney_rivlin": Material("mooney_rivlin", c10=0.3141, c01=0.0577),
    "demiray": Material("demiray", theta=1.234, alpha=0.2137),
    "gent": Material("gent", theta=2.345, alpha=0.0917),
    "holzapfel": Material("holzapfel", theta=0.777, alpha=0.0433),
    "ogden": Material("ogden", theta=0.0613, alpha=3.713),
    "yeoh": Material("yeoh", c10=0.5123, c20=-0.0211, c30=0.00377),
    "arruda_boyce": Material("arruda_boyce", mu=0.613, lambda_m=1.777),
    "carroll": Material("carroll", c1=0.213, c4=3.17e-5, c2=0.117),
    "extended_tube": Material("extended_tube", gc=0.31, delta=0.213, ge=0.177, beta=0.43),
}


def measure(material, *, stretch=2.0, points=20, noise=0.0, seed=0, tests=None):
    """Homogeneous tests of a material, each from rest up to ``stretch``."""
    loads = np.linspace(1, stretch, points).tolist()
    tests = dict.fromkeys(tests or ("uniaxial", "equibiaxial", "pure_shear"), loads)
    spec = {"experiment": {"kind": "homogeneous", **tests}}
    return fpdask.simulate(spec, material, noise=noise, seed=seed)


def history(*runs):
    """The spec of these runs."""
    return {"experiment": {"kind": "history", "run": list(runs)}}


def codes(result):
    """The codes of the findings of a result or a measurement."""
    return {finding.code for finding in result.findings}
