"""A database is mended and grown on a processor whose last bits differ from the first one's."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database import batches
from fpdask.database.storage.source import MANIFEST
from tests.database.helpers import NEO_HOOKE, flip_bit_in, spec_of, stamps

ALPHA = {"from": 0.7, "to": 6.1, "count": 1100, "scale": "log"}
LONG = {"name": "ogden", "theta": 1.0, "alpha": ALPHA}  # in two shards
SHORT = {"name": "demiray", "theta": 1.0, "alpha": ALPHA | {"count": 6}}
LOADS = {"from": 1.1, "to": 2.3, "count": 7, "scale": "log"}
SPEC = spec_of(LONG, SHORT, experiment={"kind": "homogeneous", "uniaxial": LOADS})


@pytest.fixture(params=["released", "today"])
def elsewhere(request, output, monkeypatch):
    """SPEC, stored with the inner values of every logarithmic range one bit higher."""

    def geomspace(*arguments, here=np.geomspace):
        values = here(*arguments)
        values[1:-1] = np.nextafter(values[1:-1], np.inf)
        return values

    with monkeypatch.context() as patch:
        patch.setattr(np, "geomspace", geomspace)
        if request.param == "released":
            patch.setattr(batches, "_axis_digest", batches._released_digest)
        fpdask.save_database(fpdask.build_database(SPEC), output)
    return output


def grown(*models):
    return fpdask.build_database(SPEC | {"models": [*SPEC["models"], *models]})


def assert_is_whole(path):
    fpdask.verify_database(path)
    xr.testing.assert_allclose(fpdask.open_database(path).compute(), grown().compute(), rtol=1e-12)


def test_appending_adds_only_what_is_new(elsewhere, simulated):
    with pytest.raises(FpdaskError, match="holds all of this intact"):
        fpdask.save_database(grown(), elsewhere, append=True)
    # This range is another, though of the same model and size, and with ends that are nearly so.
    other = SHORT | {"alpha": SHORT["alpha"] | {"to": 6.1 + 1e-9}}
    only_new = fpdask.build_database(SPEC | {"models": [other, NEO_HOOKE, LONG]})
    fpdask.save_database(only_new, elsewhere, append=True)
    assert sorted(simulated) == [1, 6]
    assert fpdask.open_database(elsewhere).sizes["entry"] == 1106 + 7


def test_damage_is_mended(elsewhere):
    path = max(elsewhere.glob("*.nc")) if elsewhere.is_dir() else elsewhere
    flip_bit_in(path, fpdask.open_database(elsewhere).fingerprint[1, 1099].values)
    fpdask.save_database(grown(), elsewhere)
    assert_is_whole(elsewhere)


@pytest.mark.parametrize("output", ["db"], indirect=True)
@pytest.mark.parametrize("lost", [["ogden-0000000000"], ["demiray"], ["demiray", MANIFEST]])
def test_only_lost_shards_are_built_again(elsewhere, lost, simulated):
    for start in lost:
        next(elsewhere.glob(f"{start}*")).unlink()
    kept = stamps(elsewhere)
    fpdask.save_database(grown(), elsewhere)
    assert len(simulated) == 1 and kept.items() < stamps(elsewhere).items()
    assert len(stamps(elsewhere)) == 3
    assert_is_whole(elsewhere)


@pytest.mark.parametrize("output", ["db"], indirect=True)
def test_another_experiment_is_still_refused(elsewhere):
    experiment = {"kind": "homogeneous", "uniaxial": LOADS | {"to": 2.3 + 1e-9}}
    other = fpdask.build_database(SPEC | {"experiment": experiment})
    with pytest.raises(FpdaskError, match="different experiments"):
        fpdask.save_database(other, elsewhere, append=True)


def test_a_mesh_that_differs_in_its_last_bit_is_the_stored_one(tmp_path):
    spec = fpdask.load_spec("paper-plate", samples=3, models=["neo_hooke"])
    table = spec.experiment.to_table()
    table["mesh"]["points"] = (spec.experiment.points * (1 + 2**-52)).tolist()
    moved = replace(spec, experiment=type(spec.experiment).from_table(table, None))
    fpdask.save_database(fpdask.build_database(moved), tmp_path / "db")
    (shard,) = (tmp_path / "db").glob("*.nc")
    flip_bit_in(shard, fpdask.open_database(tmp_path / "db").force_norm[0].values)
    fpdask.save_database(fpdask.build_database(spec), tmp_path / "db")
    fpdask.verify_database(tmp_path / "db")
    assert list(stamps(tmp_path / "db")) == [shard.name]
