"""Between a measurement and a stored database: the loads of both, and the material of an entry."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fpdask.arrays import Floats, Ints
from fpdask.database.schema import component_positions, experiment_of, models_of
from fpdask.discovery.targets.homogeneous import HomogeneousTarget, sum_of_squares
from fpdask.discovery.targets.runs import strain_of, time_of
from fpdask.discovery.targets.target import Query, Weights
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.homogeneous import HomogeneousTests, Run
from fpdask.experiments.modes import TESTS
from fpdask.experiments.resample import within
from fpdask.findings import Finding
from fpdask.materials.energies.model import Model, is_stiffness, parameter_names
from fpdask.materials.material import Material, material_of
from fpdask.wording import listed, option

# A run follows a stored protocol if its loads are this close, as a share of its largest strain.
# That allows for a machine's lag, and changes a stress about as much as a new specimen does.
_SAME_PROTOCOL = 0.03
_ROUNDING = 1e-9  # of a run's duration or travel, so that its last point still lies inside it


def entry_material(entry: xr.Dataset, scale: float) -> Material:
    """The material of one entry, with its stiffnesses multiplied by ``scale``."""
    model = models_of(entry)[str(entry["model"].values)]
    names = parameter_names(model, compressible=experiment_of(entry).compressible)
    if lost := [name for name in names if name not in entry.variables]:
        raise FpdaskError(f"this database has lost its {lost[0]}. Keep it when you select.")
    return scaled_material(model, {name: float(entry[name]) for name in names}, scale)


def scaled_material(model: Model, values: dict[str, float], scale: float) -> Material:
    """A model with these values, and its stiffnesses multiplied by ``scale``."""
    scaled = {k: v * scale if is_stiffness(model, k) else v for k, v in values.items()}
    return material_of(model, scaled)


def common_range(
    curves: Sequence[Curve], loads: Mapping[str, Floats], rest: Callable[[str], float], remedy: str
) -> tuple[dict[str, Floats], list[Finding], dict[str, str]]:
    """The range of each quantity that can be compared with a database of these ``loads``.

    Also returns a finding if the database lacks a quantity, and for each quantity that reaches
    beyond the database a sentence that says so.
    """
    foreign = [curve.quantity for curve in curves if curve.quantity not in loads]
    ranges, cut = {}, {}
    for curve in (curve for curve in curves if curve.quantity in loads):
        stored, at_rest = loads[curve.quantity], rest(curve.quantity)
        limits = np.concatenate([stored, np.full_like(stored[:1], at_rest)])
        inside = within(curve.load, limits)
        if not inside.all():
            cut[curve.quantity] = (
                f"{(~inside).sum()} of {len(inside)} points lie outside the database's range, "
                f"{stored.min():g} to {stored.max():g}"
            )
        # One point beside rest says nothing of the curve between, unless it is all there is.
        if np.count_nonzero(curve.load[inside] != at_rest) >= (1 if inside.all() else 2):
            ranges[curve.quantity] = limits
    if cut and not ranges:
        quantity, text = next(iter(cut.items()))
        raise FpdaskError(
            f"the measurement and the database hardly overlap: in {quantity}, {text}. {remedy}"
        )
    if not ranges:
        raise FpdaskError(
            f"the measurement is from another experiment: it has {listed(foreign) or 'no load'}, "
            f"and the database holds {listed(list(loads))}. Use a database of this experiment."
        )
    findings = []
    if foreign:
        text = f"The database does not hold {', '.join(foreign)}: left out."
        findings.append(Finding("outside_database", text))
    return ranges, findings, {name: f"{text}, and are left out." for name, text in cut.items()}


def cut_to(curves: Sequence[Curve], ranges: Mapping[str, Floats]) -> tuple[Curve, ...]:
    """The points of each curve that lie in the range of its quantity."""
    kept = []
    for curve in curves:
        if curve.quantity in ranges and (at := within(curve.load, ranges[curve.quantity])).any():
            kept.append(curve.at(at))
    return tuple(kept)


def check_inside(forces: Floats, remedy: str) -> None:
    """Raise unless some force or stress was found at the database's loads."""
    if not np.nan_to_num(forces).any():
        raise FpdaskError(
            "no load of the database lies inside the measured range. Use a database with finer "
            f"steps there, or {remedy}."
        )


def on_stored_loads(runs: Sequence[Curve], db: xr.Dataset, weighting: Weights) -> HomogeneousTarget:
    """Runs without a time, and their mean at the database's loads."""
    quantity = db["quantity"].values.astype(str)
    columns = [db[name].values for name in ("load", "load2") if name in db.coords]
    places = {name: np.isin(quantity, test.quantities) for name, test in TESTS.items()}
    loads = {
        name: np.column_stack(columns)[at] if len(TESTS[name].channels) > 1 else columns[0][at]
        for name, at in places.items()
        if at.any()
    }
    remedy = f"Leave {option('db')} out."
    ranges, findings, cut = common_range(pool(runs), loads, lambda name: TESTS[name].rest, remedy)
    findings += [Finding("outside_database", text).about(name) for name, text in cut.items()]
    target = HomogeneousTarget.of(cut_to(runs, ranges), weighting, by_run=False)
    factors = dict(zip(target.curves, target.split(target.user_factors(weighting)), strict=True))
    left_out = {run.run for run, own in factors.items() if not own.any()}

    values, weights = np.full(len(quantity), np.nan), np.zeros(len(quantity))
    for name in ranges:
        specimens = [run for run in runs if run.quantity == name and run.run not in left_out]
        if not specimens:
            continue
        at = places[name]
        values[at] = TESTS[name].resampled(specimens, loads[name], quantity[at])
        weights[at] = _one_factor(name, [f for run, f in factors.items() if run.quantity == name])
        if weighting != "plain" and len(found := values[at & np.isfinite(values)]):
            weights[at] /= sum_of_squares(found) or 1
    check_inside(values, f"leave {option('db')} out")
    query = Query(db, values, None if weighting == "plain" else weights)
    return replace(target, query=query, findings=tuple(findings))


def _one_factor(test: str, factors: Sequence[Floats]) -> float:
    distinct = np.unique(np.concatenate([own.ravel() for own in factors if own.any()]))
    if len(distinct) > 1:
        raise FpdaskError(
            f"a database is compared with the mean of the runs of {test}, so {option('weights')} "
            f"can weight that test as a whole, or give a run the weight 0. For other weights, "
            f"leave {option('db')} out."
        )
    return float(distinct[0])


def on_stored_times(
    target: HomogeneousTarget, db: xr.Dataset, weighting: Weights
) -> HomogeneousTarget:
    """Runs along a history, with the mean of those that follow each of the database's runs."""
    stored = experiment_of(db)
    assert isinstance(stored, HomogeneousTests)
    places = _places_in_their_runs(db)
    sums, shares, weights = np.zeros((3, db.sizes["component"]))
    factors, findings = target.split(target.user_factors(weighting)), []
    for run, own, factor in zip(target.curves, target.split(target.weights), factors, strict=True):
        if not own.any():
            continue
        name, times = _protocol_of(run, stored.runs, target.has_clock)
        at = np.flatnonzero(db["quantity"].values == name)
        if not len(at):
            text = (
                f"The database does not hold the run {name}: {run.run} does not choose the entry."
            )
            findings.append(Finding("outside_database", text))
            continue
        point, channel = np.divmod(places[at], stored.runs[name].loads[0].size)
        values = _interpolated(times[point], run, run.value)[np.arange(len(at)), channel]
        is_known = np.isfinite(values)
        share = np.where(is_known, factor.reshape(len(factor), -1)[0, channel], 0.0)
        sums[at] += share * np.nan_to_num(values)
        shares[at] += share
        # The run keeps its whole weight, however many points the database has of it.
        per_channel = own.reshape(len(own), -1).sum(axis=0)
        weights[at] += np.where(is_known, per_channel[channel], 0.0) / len(np.unique(point))
    means = np.divide(sums, shares, out=np.full(len(sums), np.nan), where=shares > 0)
    check_inside(means, f"leave {option('db')} out")
    return replace(target, query=Query(db, means, weights), findings=tuple(findings))


def with_stored_clock(
    runs: Sequence[Curve], db: xr.Dataset
) -> tuple[tuple[Curve, ...], tuple[Finding, ...]]:
    """Give each run without a time that of the database's run which it follows, and say so."""
    stored = experiment_of(db)
    assert isinstance(stored, HomogeneousTests)
    timed, findings = [], []
    for run in runs:
        if run.time is not None:
            timed.append(run)
            continue
        in_order = replace(run, time=np.arange(float(len(run.load))))
        name, _ = _protocol_of(in_order, stored.runs, has_clock=False)
        protocol = stored.runs[name]
        assert protocol.time is not None
        rest = TESTS[protocol.test].rest
        ours, theirs = _travel(run.load, rest), _travel(protocol.loads, rest)
        remedy = f"Name its column with {option('time_column')}"
        if not np.diff(theirs).all():
            raise FpdaskError(
                f"run {run.run} has no time, and the database's viscous branches need it in the "
                f"hold of the run {name}. {remedy}, or search only {option('models')} without them."
            )
        timed.append(replace(run, time=np.interp(ours, theirs, protocol.time)))
        text = (
            f"Run {run.run} has no time, so it is taken to move at the rate of the database's run "
            f"{name}. The relaxation times rest on that. {remedy}, or give {option('rate')}."
        )
        findings.append(Finding("assumption", text))
    return tuple(timed), tuple(findings)


def default_weights(fingerprints: Floats, db: xr.Dataset) -> Floats | None:
    """The weights that rows over the components would get as measurements, if they are not plain.

    Each channel of a history counts alike.
    """
    stored = experiment_of(db)
    if not (isinstance(stored, HomogeneousTests) and stored.is_timed):
        return None
    places, weights = _places_in_their_runs(db), np.zeros(fingerprints.shape)
    for name, run in stored.runs.items():
        channels = run.loads[0].size
        for channel in range(channels):
            at = (db["quantity"].values == name) & (places % channels == channel)
            for row, values in enumerate(fingerprints[:, at]):
                if (known := values[np.isfinite(values)]).any():
                    weights[row, at] = 1 / sum_of_squares(known)
    return weights


def _places_in_their_runs(db: xr.Dataset) -> Ints:
    """Where each component stands in its run. A user may have selected or reordered them."""
    positions, names = component_positions(db), experiment_of(db).components.quantity
    if (positions < 0).any():
        raise FpdaskError(
            "the database's time or load was changed after it was built, so its components no "
            "longer match its runs. Select from them, but do not edit them."
        )
    _, starts, run = np.unique(names, return_index=True, return_inverse=True)
    return positions - starts[run[positions]]


def _protocol_of(run: Curve, stored: Mapping[str, Run], has_clock: bool) -> tuple[str, Floats]:
    """The stored run that a measured one follows, and when it meets each of that run's points."""
    for name in sorted(stored, key=lambda name: name != run.run):  # its namesake first
        if (times := _times_along(run, stored[name], has_clock)) is not None:
            return name, times
    raise FpdaskError(
        f"run {run.run} follows none of the database's runs ({listed(list(stored))}) in its test, "
        f"loads and times. Use a database of this protocol, or leave {option('db')} out and give "
        f"{option('viscous', True)} or {option('mullins', True)}."
    )


def _times_along(run: Curve, stored: Run, has_clock: bool) -> Floats | None:
    if TESTS[run.quantity].motion[0] != TESTS[stored.test].motion[0]:
        return None
    assert stored.time is not None
    times = stored.time
    if not has_clock:  # then the travel tells how far the run has come
        ours, theirs = (
            _travel(loads, TESTS[stored.test].rest) for loads in (run.load, stored.loads)
        )
        times = np.interp(theirs, ours + _ROUNDING * ours[-1], time_of(run), right=np.nan)
    gaps = np.abs(_interpolated(times, run, run.load) - stored.loads.reshape(len(times), -1))
    tolerance = _SAME_PROTOCOL * np.abs(strain_of(run)).max()
    return times if np.isfinite(gaps).sum() > 2 and np.nanmax(gaps) < tolerance else None


def _travel(loads: Floats, rest: float) -> Floats:
    steps = np.diff(loads.reshape(len(loads), -1), axis=0, prepend=rest)
    return np.abs(steps).sum(axis=1).cumsum()


def _interpolated(times: Floats, run: Curve, values: Floats) -> Floats:
    """A run's loads or values over (time, channel); NaN outside the record."""
    own = time_of(run)
    rounding = _ROUNDING * np.ptp(own)
    inside = np.where((times >= own[0] - rounding) & (times <= own[-1] + rounding), 1, np.nan)
    columns = values.reshape(len(own), -1).T
    return np.column_stack([inside * np.interp(times, own, column) for column in columns])
