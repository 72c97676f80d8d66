"""Single models from homogeneous tests, with and without a stored database."""

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError, Material, Measurement, Model, discover
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.measurements.measurement import Curve
from tests.samples import MATERIALS, measure


def curves_of(material, **loads):
    return tuple(Curve(test, x, nominal_stress(material, test, x)) for test, x in loads.items())


@pytest.fixture(scope="module")
def paper():
    return fpdask.build_database("paper-homogeneous").compute()


@pytest.mark.parametrize(
    ("name", "least"), [("treloar1944", 0.975), ("meunier2008", 0.992), ("james1975_biaxial", 0.97)]
)
def test_real_rubber_is_described_by_one_model(outside_data, name, least):
    result = discover(fpdask.read_measurement(outside_data / "measured" / f"{name}.csv"))
    assert result.r2 >= least
    assert len(result.alternatives) == 10
    assert result.probability >= max(rival.probability for rival in result.alternatives)


def test_r2_is_taken_at_every_measured_point():
    measurement = measure(MATERIALS["gent"], points=5000, noise=0.03)
    result = discover(measurement)
    for curve in measurement.curves:
        misfit = curve.value - nominal_stress(result.material, curve.quantity, curve.load)
        expected = 1 - np.mean(misfit**2) / np.var(curve.value)
        assert result.r2_by_test[curve.quantity] == pytest.approx(expected)
    assert [summary.points for summary in result.data] == [5000] * 3


@pytest.mark.parametrize(
    ("material", "stretches"),
    [
        (Material("ogden", theta=0.0055, alpha=-21.5), np.linspace(0.9, 1.1, 31)),
        (Material("ogden", theta=0.003, alpha=3.05), np.linspace(1, 17, 50)),
        (Material("demiray", theta=0.04, alpha=24), np.linspace(0.9, 1.1, 31)),
        (Material("gent", theta=5, alpha=0.0022), np.linspace(1, 17, 50)),
    ],
)
def test_the_grids_suit_brain_and_silicone_alike(material, stretches):
    result = discover(Measurement(curves_of(material, uniaxial=stretches)))
    assert result.model == material.model
    assert result.parameters == pytest.approx(material.parameters)


def test_the_simpler_of_two_equal_models_wins():
    measurement = measure(MATERIALS["neo_hooke"])
    assert discover(measurement).model == "neo_hooke"
    assert discover(measurement, exclude="neo_hooke").parameters["alpha"] == 2


def test_each_test_counts_equally_whatever_its_level_and_number_of_points():
    def c10(points, weights=None):
        soft = curves_of(Material("neo_hooke", c10=1), uniaxial=np.linspace(1, 1.1, 10))
        stiff = curves_of(Material("neo_hooke", c10=2), pure_shear=np.linspace(1, 5, points))
        found = discover(Measurement(soft + stiff), models="neo_hooke", weights=weights)
        return found.parameters["c10"]

    assert 1.2 < c10(40) < 1.5  # between the two, nearer the soft one as errors are relative
    # Each test is divided by its own spread, and the stiffness is the ratio of the two lengths.
    for points, tolerance in [(40, 1e-6), (4000, 1e-4)]:
        near, far = np.linspace(1, 1.1, 10), np.linspace(1, 5, points)
        soft, stiff = (np.mean(s**2) / s.var() for s in (near - near**-2, far - far**-3))
        expected = ((soft + stiff) / (soft + stiff / 4)) ** 0.5
        assert c10(points) == pytest.approx(expected, rel=tolerance)
    assert c10(50, "plain") == pytest.approx(2, rel=1e-3)
    assert c10(50, {"pure_shear": 0}) == pytest.approx(1)


def test_sparsity_trades_fit_for_fewer_stiffnesses():
    measurement = measure(Material("mooney_rivlin", c10=1, c01=0.02))
    options = {"models": ["neo_hooke", "mooney_rivlin"]}
    plain, sparse = (
        discover(measurement, **options),
        discover(measurement, sparsity=0.01, **options),
    )
    assert (plain.model, sparse.model) == ("mooney_rivlin", "neo_hooke")
    assert sparse.score == pytest.approx(plain.alternatives[0].score - 0.01)


def test_top_lists_the_best_entries_in_order():
    result = discover(measure(MATERIALS["ogden"]), top=4)
    assert result.top[0].material == result.material
    assert len(result.top) == 4
    assert np.all(np.diff([entry.score for entry in result.top]) < 0)


def test_own_model_competes_with_the_built_in_ones():
    mine = Model("power", "c * (I1**n - 3**n)", ranges={"n": {"from": 0.5, "to": 3, "count": 26}})
    truth = Material(mine, c=0.2, n=1.7321)
    result = discover(measure(truth), models=["yeoh", "ogden", mine], refine=True)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-6)


@pytest.mark.parametrize("points", [9, 700])
def test_a_stored_database_is_compared_over_the_range_that_both_cover(paper, points):
    truth = Material("ogden", theta=5, alpha=4.2)
    curves = curves_of(truth, uniaxial=np.linspace(1.1, 1.8, points), pure_shear=np.ones(3) + 1)
    result = discover(Measurement(curves), paper)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)
    assert result.r2_by_test == pytest.approx({"uniaxial": 1})
    assert any("outside the database's range" in warning for warning in result.warnings)
    assert any("does not hold pure_shear" in warning for warning in result.warnings)


def test_a_stored_biaxial_database_takes_scattered_points():
    axis = {"from": 1.0, "to": 2.0, "count": 6}
    experiment = {"kind": "homogeneous", "biaxial": {"stretch1": axis, "stretch2": axis}}
    models = [{"name": "ogden", "theta": 1, "alpha": {"from": 1, "to": 5, "count": 17}}]
    db = fpdask.build_database({"experiment": experiment, "models": models})
    pairs = np.random.default_rng(0).uniform(0.9, 2.1, (300, 2))
    result = discover(
        Measurement(curves_of(Material("ogden", theta=2, alpha=3), biaxial=pairs)), db
    )
    assert result.parameters == pytest.approx({"theta": 2, "alpha": 3}, rel=1e-3)


def test_a_labelled_batch_gives_a_dataset_along_its_own_dimensions(paper):
    entries = paper.isel(entry=[30, 420, 460])
    raw = (entries.fingerprint * entries.force_norm).reset_coords(drop=True).rename(entry="lot")
    queries = raw.assign_coords(lot=["a", "b", "c"]) * xr.DataArray([2.0, 5.0], dims="age")
    found = discover(queries, paper)
    assert found.model.sel(lot="c").values.tolist() == ["ogden", "ogden"]
    assert found.theta.sel(lot="a").values == pytest.approx([2, 5])
    assert found.alpha.isel(age=1).values == pytest.approx(entries.alpha.values)
    with pytest.raises(FpdaskError, match="wrong sign"):
        discover(-queries, paper)
    with pytest.raises(FpdaskError, match="cannot be searched with refine"):
        discover(queries, paper, refine=True)


def test_a_dict_of_measurements_gives_a_dataset():
    found = discover({name: measure(MATERIALS[name]) for name in ("neo_hooke", "blatz_ko")})
    assert found.model.sel(measurement="blatz_ko") == "blatz_ko"
    assert found.c10.values == pytest.approx([0.4321, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["odgen"]}, "Did you mean 'ogden'"),
        ({"exclude": "rubber"}, "unknown model"),
        ({"models": "gent", "exclude": "gent"}, "no model is left"),
        ({"models": "gent", "solver": "calculix"}, "none of these models"),
        ({"solver": "nastran"}, "unknown solver"),
        ({"weights": {"simple_shear": 1}}, "unknown test in the weights"),
        ({"weights": {"uniaxial": -1}}, "cannot be negative"),
        ({"sparsity": -1}, "cannot be negative"),
        ({"terms": 0}, "terms must be"),
        ({"length": 10}, "for specimens"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(FpdaskError, match=message):
        discover(measure(MATERIALS["neo_hooke"]), **options)


def test_a_measurement_that_shares_nothing_with_the_database_is_refused(paper):
    with pytest.raises(FpdaskError, match="another experiment"):
        discover(measure(MATERIALS["neo_hooke"], tests=["equibiaxial"]), paper)
    far = curves_of(MATERIALS["neo_hooke"], uniaxial=np.linspace(1, 9, 9))
    with pytest.raises(FpdaskError, match="hardly overlap"):
        discover(Measurement(far), paper)
