"""`discover`: from a measurement to the material that describes it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, overload

import xarray as xr

from fpdask.database.schema import without_masked_components
from fpdask.database.storage.open import DatabaseLike, as_database
from fpdask.discovery.batch import discover_each, discover_fingerprints
from fpdask.discovery.choices import SELECTIONS, Choices, Fibres, ModelList, Terms
from fpdask.discovery.fitting.entries import Scan
from fpdask.discovery.fitting.libraries.plans import plainer_choices
from fpdask.discovery.fitting.search import search
from fpdask.discovery.judging.assessment import judge
from fpdask.discovery.maps import discover_curves
from fpdask.discovery.targets.align import align
from fpdask.discovery.targets.target import Target, Weights
from fpdask.errors import FpdaskError
from fpdask.measurements.measurement import Measurement
from fpdask.results.result import Result

Batch = xr.DataArray | xr.Dataset | Mapping[Any, Measurement] | Sequence[Measurement]


@overload
def discover(
    measurement: Measurement, db: DatabaseLike | None = None, **options: Any
) -> Result: ...
@overload
def discover(measurement: Batch, db: DatabaseLike | None = None, **options: Any) -> xr.Dataset: ...
def discover(  # type: ignore[misc]
    measurement: Measurement | Batch,
    db: DatabaseLike | None = None,
    *,
    models: ModelList | None = None,
    exclude: ModelList | None = None,
    weights: Weights | None = None,
    sparsity: float = 0.0,
    top: int = 0,
    terms: Terms | None = None,
    polyconvex: bool = False,
    refine: bool = False,
    solver: str | None = None,
    length: float | None = None,
    thickness: float | None = None,
    displacement_penalty: float | None = None,
    select: str | None = None,
    fibres: Fibres | None = None,
    viscous: bool | str | None = None,
    mullins: bool = False,
    foam: bool = False,
    poisson: float | None = None,
    prior: str = "rubber",
    diameter: float | None = None,
    height: float | None = None,
    radius: float | None = None,
    tip: str | None = None,
    fillet: float | None = None,
    contact: str | None = None,
) -> Result | xr.Dataset:
    """Find the hyperelastic model and parameters that describe a measurement.

    Parameters
    ----------
    measurement
        A `Measurement`. Or a batch: a dict or list of them, or a DataArray of raw fingerprints
        over ``component`` and your own dimensions, which is searched in one pass. Or a Dataset of
        ``travel`` and ``force`` along ``point``, such as `open_curves` gives.
    db
        A database or its path. Homogeneous tests need none: one is built on their own stretches.
        Nor do a button and an indentation: theirs is built on first use, and kept in a cache.
    models, exclude
        The models to search and to leave out, by name. Without ``db``, ``models`` may also hold a
        `Model` of your own, or a sum such as ``"neo_hooke + ogden"``.
    weights
        ``"equal"`` counts each test alike, and is the default without ``db``. ``"plain"`` counts
        each point alike, and is the default with one. A dict such as ``{"uniaxial": 2}`` weights
        tests, runs, or a specimen's columns, relative to the others. What has the weight 0 is
        predicted and not fitted.
    sparsity
        Taken off the score for each non-zero stiffness parameter.
    top
        Also list this many best entries of any model, or best sums, in ``Result.top``.
    terms
        Find a sum of at most this many terms; ``"auto"`` takes as many as the data supports.
    polyconvex
        Keep to materials that are known to be polyconvex.
    refine
        Refine the best entry of each model between the grid points, and give intervals.
    solver
        Keep to what this solver's built-in models express exactly; see `export`.
    length, thickness
        The size of the specimen that was tested, if it is not the database's. Under a tip,
        ``thickness`` is that of the layer, in mm; without it the body is endless.
    displacement_penalty
        λ in the score *force cosine − λ‖u_entry − u_measured‖*, for specimens.
    select
        ``"plausible"`` takes, of the fits that the data cannot tell apart, the simplest that
        behaves like a real material where nothing was measured. ``"score"`` takes the highest
        cosine; it is the default with a ``paper-*`` database, and with one from fpdask 0.1.
    fibres
        ``"auto"`` or True finds their angles in the 1–2 plane, a list gives them in degrees, and
        ``"axes"`` takes the three axes as the material's.
    viscous, mullins
        Fit the whole record, with viscous branches (True, ``"prony"`` or ``"maxwell"``) and with
        Mullins softening.
    foam, poisson
        Search compressible foams, as sums of ``hyperfoam`` terms, and fix their Poisson's ratio.
        Without ``poisson`` it comes from ``lateral_stretch``, if that was measured.
    prior
        What to assume where nothing was measured: ``"rubber"`` for a rubber or gel, or ``"tissue"``
        for soft tissue such as brain or liver.
    diameter, height
        Of a button, in mm. Like the next four, they may also be given when its file is read.
    radius, tip, fillet, contact
        Of an indentation: the tip's radius in mm, ``"sphere"`` or ``"flat"``, the radius of a flat
        tip's edge, and ``"frictionless"`` or ``"sticking"``.

    Returns
    -------
    Result
        For a batch, a Dataset of ``model``, the parameters and ``score`` along its dimensions.
        For curves it has ``model``, the parameters, ``shear_modulus``, ``contact``, ``r2`` and
        ``reason``, and is lazy if they are.
    """
    stored = None if db is None else as_database(db)
    choices = Choices(
        models=models,
        exclude=exclude,
        weights=weights,
        sparsity=sparsity,
        top=top,
        terms=terms,
        polyconvex=polyconvex,
        refine=refine,
        solver=solver,
        length=length,
        thickness=thickness,
        displacement_penalty=displacement_penalty,
        select=select or _default_selection(stored),
        fibres=fibres,
        viscous=viscous,
        mullins=mullins,
        foam=foam,
        poisson=poisson,
        prior=prior,
        diameter=diameter,
        height=height,
        radius=radius,
        tip=tip,
        fillet=fillet,
        contact=contact,
    )
    if isinstance(measurement, xr.DataArray):
        return discover_fingerprints(measurement, stored, choices)
    stored = None if stored is None else without_masked_components(stored)
    if isinstance(measurement, xr.Dataset):
        return discover_curves(measurement, stored, choices)
    if isinstance(measurement, Measurement):
        return _result(measurement, align(measurement, stored, choices), choices, None)
    return discover_each(_result, _labelled(measurement), stored, choices)


def _default_selection(db: xr.Dataset | None) -> str:
    """A database of release 0.1 has no such attribute, or one that its user gave that name."""
    stored = "plausible" if db is None else str(db.attrs.get("select"))
    return stored if stored in SELECTIONS else "score"


def _result(
    measurement: Measurement, target: Target, choices: Choices, scan: Scan | None
) -> Result:
    ranking = search(target, choices, scan)
    plain = plainer_choices(ranking.winner.plan, ranking.winner.material)
    if plain is None:
        return judge(measurement, target, ranking)
    target = align(measurement, None, plain)
    return judge(measurement, target, search(target, plain), asked=ranking)


def _labelled(batch: object) -> Mapping[Hashable, Measurement]:
    labelled = dict(enumerate(batch)) if isinstance(batch, list | tuple) else batch
    if not isinstance(labelled, Mapping) or not all(
        isinstance(each, Measurement) for each in labelled.values()
    ):
        raise FpdaskError(
            f"expected a measurement, not {type(batch).__name__}. Make one with read_measurement, "
            "Measurement.from_arrays or Measurement.from_dataframe."
        )
    if not labelled:
        raise FpdaskError("the batch is empty. Give at least one measurement.")
    return labelled
