"""Data that barely holds a material, and options that leave little to search."""

from dataclasses import replace

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Measurement, Result, discover
from fpdask.measurements.measurement import Curve
from tests.samples import codes, history, measure

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GENT = Material("gent", theta=2, alpha=0.3)
FIBRE = Material("fibre_exp", k1=40, k2=2, kappa=0, angle=0)
AXIS = {"from": 1.0, "to": 1.3, "count": 4}
SHEET = {"experiment": {"kind": "homogeneous", "biaxial": {"stretch1": AXIS, "stretch2": AXIS}}}


def tension(noise=0.0):
    return measure(GENT, tests=["uniaxial"], noise=noise)


def sheet(matrix=GENT):
    return fpdask.simulate(SHEET, matrix + FIBRE)


@pytest.mark.parametrize("options", [{}, {"terms": "auto"}, {"refine": True}], ids=str)
def test_one_point_gives_the_simplest_model(options):
    result = discover(Measurement.from_arrays(uniaxial=([2.0], [3.5])), **options)
    assert result.parameters == pytest.approx({"c10": 1.0})  # P = 2 c10 (λ − 1/λ²)
    assert "undetermined" in codes(result)


def test_a_result_that_locks_in_a_test_of_weight_zero_can_be_read_back(tmp_path):
    seen, far = tension(), np.linspace(1, 3, 9)
    both = replace(seen, curves=(*seen.curves, Curve("equibiaxial", far, far - 1)))
    result = discover(both, models="gent", weights={"equibiaxial": 0})
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert np.isnan(loaded.r2_by_test["equibiaxial"])
    assert loaded.to_dict() == result.to_dict()
    assert repr(loaded) == repr(result)


def test_a_numpy_integer_limits_the_terms():
    noisy = tension(noise=0.01)
    assert discover(noisy, terms=np.int64(1)).to_dict() == discover(noisy, terms=1).to_dict()


@pytest.mark.parametrize(
    ("models", "kept"),
    [(["gent + ogden", "yeoh"], "yeoh"), (["ogden + ogden", "gent"], "ogden + ogden")],
)
def test_a_solver_needs_only_one_of_the_sums_and_models_named(models, kept):
    assert discover(tension(), models=models, solver="abaqus").model == kept
    with pytest.raises(FpdaskError, match="abaqus has none"):
        discover(tension(), models=set(models) - {kept}, solver="abaqus")


@pytest.mark.parametrize(
    ("models", "fibres"), [("neo_hooke + ogden", "auto"), ("pair_exp", "axes"), ("pair_exp", [30])]
)
def test_fibres_are_refused_if_none_would_be_searched(models, fibres):
    with pytest.raises(FpdaskError, match="fibres="):
        discover(sheet(), models=models, fibres=fibres)


def test_fibres_get_whichever_matrix_the_options_leave():
    matrix = Material("holzapfel", theta=3, alpha=0.5)
    named = discover(sheet(matrix), models=["holzapfel", "fibre_exp"], fibres=[0], terms=2)
    assert named.parameters == pytest.approx((matrix + FIBRE).parameters, rel=1e-2, abs=1e-4)
    usual = ["neo_hooke", "blatz_ko", "demiray", "holzapfel", "ogden"]
    assert discover(sheet(), exclude=usual, fibres=[0], terms=2).model == "gent + fibre_exp"


def test_a_weak_term_that_sparsity_removes_is_not_denied():
    ramp_and_hold = history({"name": "a", "time": [0, 1, 30], "stretch": [1, 2, 2], "points": 25})
    record = fpdask.simulate(ramp_and_hold, GENT + Material("prony", g=0.08, tau=3))
    weak_fibre = Material("fibre_exp", k1=0.05, k2=2, kappa=0, angle=0)
    for measurement, options, code in [
        (record, {"viscous": "prony", "terms": 1}, "no_history"),
        (fpdask.simulate(SHEET, GENT + weak_fibre), {"fibres": [0], "terms": 2}, "no_fibres"),
    ]:
        assert code not in codes(discover(measurement, **options))
        findings = discover(measurement, sparsity=0.05, **options).findings
        [message] = [finding.message for finding in findings if finding.code == code]
        assert "sparsity" in message
