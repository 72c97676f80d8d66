"""Saving a database so that nothing is lost: shards first, and then one step that publishes."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

import xarray as xr

import fpdask
from fpdask.cluster.workers import Progress, active_client, check_cluster, worker_count
from fpdask.database.header import unite
from fpdask.database.pieces import fewest_seconds
from fpdask.database.storage.checksums import Shard, Span, read_metadata
from fpdask.database.storage.joining import Join
from fpdask.database.storage.netcdf import DamagedError
from fpdask.database.storage.open import as_database
from fpdask.database.storage.output import Output
from fpdask.database.storage.plans import Destination, Plan, SpecPlan, plan_for
from fpdask.database.storage.schema import StorageSchema
from fpdask.database.storage.source import own_span, shards_in, united_header, write_manifest
from fpdask.database.storage.verify import describe_faults, find_faults, intact_shards, stored_spans
from fpdask.errors import FpdaskError, PermanentError
from fpdask.files import PathLike
from fpdask.wording import counted, for_reader, option

_SHARD_OVERHEAD = 50_000  # bytes of netCDF's own in each file, besides the experiment
_JOINED_BYTES_A_SECOND = 1e9  # on a fast disk; see docs/benchmarks/builds.md
_NOTABLE_JOIN_SECONDS = 2  # a shorter join is not worth a warning


def save_database(
    db: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    append: bool = False,
    progress: Progress | None = None,
) -> None:
    """Compute a database on the active dask scheduler, and store it.

    Workers write it in shards. If the save is stopped, or shards are damaged later, the same call
    again keeps every intact shard and writes only the others.

    Parameters
    ----------
    db
        From `build_database` or `open_database`, or any selection of one, lazy or in memory.
    path
        ``"plate.nc"`` for one netCDF file, or ``"plate/"`` for a folder of shards.
    overwrite
        Replace the database at ``path``, once the new one is whole.
    append
        Add the entries to the database at ``path``, which must be of the same experiment.
    progress
        Called with the entries stored so far and the entries in all.
    """
    with saving(plan_for(as_database(db)), path, overwrite=overwrite, append=append) as save:
        save.write_shards(progress, warn=partial(warnings.warn, stacklevel=3))
        save.publish()


@contextmanager
def saving(plan: Plan, path: PathLike, *, overwrite: bool, append: bool) -> Iterator["Save"]:
    """Lock the output, after every check that needs no workers."""
    if overwrite and append:
        raise FpdaskError(
            f"{option('overwrite', True)} and {option('append', True)} contradict each other. "
            "Choose one."
        )
    output = Output.at(path)
    output.check_is_ours(overwrite=overwrite)
    if append and not output.is_finished:
        raise FpdaskError(f"there is no finished database at {path} to append to. Build it first.")
    with output.locked():
        save = Save(plan, output, overwrite=overwrite, append=append)
        try:
            yield save
        except FpdaskError as error:
            if not save.can_resume or isinstance(error, PermanentError):
                raise
            raise FpdaskError(f"{error}\n{save.how_to_resume}") from None
        finally:
            if save.join:
                save.join.abandon()


class Save:
    """One save in progress."""

    def __init__(self, plan: Plan, output: Output, *, overwrite: bool, append: bool) -> None:
        self.plan, self.output, self.overwrite = plan, output, overwrite
        self.is_under_way = False
        self.kept = 0  # entries of the plan that were stored already
        self.spans: dict[str, tuple[Shard, Span]] = {}  # the intact shards, by name
        self.join: Join | None = None
        self.old = {} if overwrite else self._published(append=append)
        self._check_room_at_all()
        if not overwrite:
            self._keep_stored_cut()
        self._check_room()
        self.schema = StorageSchema.of(plan.header, output, plan.shards, overwrite=overwrite)
        old_names = [shard.name for shard in self.old]
        self.names = list(dict.fromkeys([*old_names, *plan.shards]))
        if self.old and len(self.names) > len(self.old):
            if not append:
                raise FpdaskError(
                    f"{output.path} already exists. Choose another name, add to it with "
                    f"{option('append', True)}, or replace it with {option('overwrite', True)}."
                )
            unite([(output.path, united_header(self.old)), ("what you append", plan.header)])

    @property
    def can_resume(self) -> bool:
        """Whether it was stopped after some work that need not be done again."""
        return self.is_under_way and not shards_in(self.output.folder).isdisjoint(self.names)

    @property
    def how_to_resume(self) -> str:
        return f"Finished shards are kept in {self.output.folder}: run the same build to go on."

    @property
    def leftovers(self) -> set[str]:
        """The shards of other, unfinished saves."""
        return shards_in(self.output.folder) - set(self.names)

    def _published(self, *, append: bool) -> dict[Shard, Span]:
        try:
            return stored_spans(self.output.path) if self.output.is_finished else {}
        except DamagedError:
            if append:
                raise
            return {}  # only a folder's manifest is lost, and its shards describe themselves
        except FpdaskError as error:
            raise FpdaskError(
                f"{self.output.path} already exists, and only {option('overwrite', True)} "
                f"replaces it: {error}"
            ) from None

    def _keep_stored_cut(self) -> None:
        """Another release may have cut the same grids in other places. Its shards stay of use."""
        stored, planned = {shard.name: shard.size for shard in self.old}, self.plan.shards
        waiting = {}
        for name in sorted(shards_in(self.output.folder) - set(stored)):
            if name in planned:
                stored[name] = planned[name]
                continue
            with suppress(FpdaskError):
                if metadata := read_metadata(self.output.folder / name):
                    shard = metadata.shards[0]
                    stored[name], waiting[shard] = shard.size, own_span(self.output.folder, shard)
        if not stored.keys() <= planned.keys():
            self.plan.keep(stored, self.old, waiting)

    @property
    def _published_bytes(self) -> int:
        return self.output.path.stat().st_size if self.old and not self.output.is_folder else 0

    def _check_room_at_all(self) -> None:
        """Check before the shards are listed, which would take long for far too many."""
        folder, total = self.output.folder, self.plan.size * self.plan.header.entry_bytes
        waiting = sum((folder / name).stat().st_size for name in shards_in(folder))
        self.output.check_room(self.plan.size, total - waiting - self._published_bytes, 0)

    def _check_room(self) -> None:
        output, header = self.output, self.plan.header
        total, published = self.plan.size * header.entry_bytes, self._published_bytes
        done = shards_in(output.folder) | {shard.name for shard in self.old}
        sizes = [size for name, size in self.plan.shards.items() if name not in done]
        new = sum(sizes) * header.entry_bytes
        overhead = len(sizes) * (_SHARD_OVERHEAD + len(header.attrs["experiment"]))
        if output.is_folder or (self.old and not sizes):
            for_joining = 0
        else:
            for_joining = published + new if self.old else total
        output.check_room(self.plan.size, new + overhead, for_joining)

    def write_shards(
        self,
        progress: Progress | None,
        checking: Progress | None = None,
        *,
        warn: Callable[[str], object],
    ) -> None:
        """Find which shards are intact, and have the workers write the others."""
        folder, sizes = self.output.folder, self.plan.shards
        if client := active_client():
            check_cluster(client, folder)
        faults = self._find_intact_shards(checking)
        if self.old and not faults and len(self.names) == len(self.old):
            self._refuse_to_repeat()
        missing = {name: size for name, size in sizes.items() if name not in self.spans}
        done = self.kept = self.plan.size - sum(missing.values())
        if warning := self._slow_join_warning(sum(missing.values())):
            warn(warning)
        report = progress or (lambda *_: None)
        if not (isinstance(self.plan, SpecPlan) and self.plan.shows_its_refinement):
            report(done, self.plan.size)

        def note(shard: Shard) -> None:
            nonlocal done
            self.spans[shard.name] = shard, own_span(folder, shard)
            if self.join:
                self.join.add(*self.spans[shard.name])
            done += shard.size
            report(done, self.plan.size)

        self.is_under_way = True
        if not self.output.is_folder and all(n in self.spans or n in missing for n in self.names):
            self._start_join(missing)
        destination = Destination(folder, fpdask.__version__, self.output.is_folder, self.schema)
        self.plan.write(missing, destination, note)
        if others := {shard: why for shard, why in faults.items() if shard.name not in self.spans}:
            raise FpdaskError(
                f"{describe_faults(self.output.path, others)}\nThey come from another build. Run "
                "that one again to mend them."
            )

    def _slow_join_warning(self, simulated: int) -> str | None:
        """What to say if the workers could finish these entries sooner than the file is joined."""
        if self.output.is_folder or not simulated or not isinstance(self.plan, SpecPlan):
            return None
        entries = simulated + sum(shard.size for shard, _ in self.spans.values())
        joining = entries * self.plan.header.entry_bytes / _JOINED_BYTES_A_SECOND
        workers = worker_count()
        simulating = fewest_seconds(self.plan.spec, simulated) / workers
        if joining < max(simulating, _NOTABLE_JOIN_SECONDS):
            return None
        name = f"{self.output.path.with_suffix('')}/"
        folder = for_reader(command_line=f"-o {name}", python=f"the path {name!r}")
        return (
            f"this machine alone joins {self.output.path.name}, which takes about {joining:,.0f} s "
            f"or more, and {counted(workers, 'worker')} may finish sooner than that. A folder "
            f"needs no join, and opens like a file: for a new database, choose {folder}."
        )

    def _start_join(self, missing: Mapping[str, int]) -> None:
        stored = dict(self.spans[name] for name in self.names if name not in missing)
        # The header of each layout comes from one file, or else from the plan.
        spans = {shard.header: {shard: span} for shard, span in stored.items()}
        known = {digest: united_header(one) for digest, one in spans.items()}
        planned = self.plan.headers(self.schema)
        headers = dict.fromkeys(
            planned[name] if name in missing else known[self.spans[name][0].header]
            for name in self.names
        )
        header = self.schema.applied(unite([(self.output.path, each) for each in headers]))
        size = sum(missing.values()) + sum(shard.size for shard in stored)
        self.join = Join(self.output.path, header, self.names, size)
        for shard, span in stored.items():
            self.join.add(shard, span)

    def _refuse_to_repeat(self) -> None:
        if not self.output.is_folder:
            self._remove_shards(set(self.names))  # left by a build that was killed at its very end
        raise FpdaskError(
            f"{self.output.path} already exists, and holds all of this intact. Choose another "
            f"name, or replace it with {option('overwrite', True)}."
        )

    def _find_intact_shards(self, progress: Progress | None) -> dict[Shard, str]:
        """Note every intact shard, and return the faults of the published ones."""
        faults = find_faults(self.old, progress)
        intact = {shard: span for shard, span in self.old.items() if shard not in faults}
        waiting = shards_in(self.output.folder) & set(self.names)
        intact |= intact_shards(self.output.folder, waiting - {shard.name for shard in intact})
        self.spans = {shard.name: (shard, span) for shard, span in intact.items()}
        return faults

    def publish(self, progress: Progress | None = None) -> None:
        """Write the manifest, or finish the joined file. Only then is anything deleted."""
        if self.join:
            self.join.finish(progress)
            self._remove_shards(set(self.names))
        elif missing := set(self.names) - shards_in(self.output.folder):
            raise DamagedError(self.output.folder / missing.pop(), "is missing")
        else:
            spans = dict(self.spans[name] for name in self.names)
            header = self.schema.applied(united_header(spans))
            write_manifest(self.output.folder, list(spans), header)
        if self.overwrite:
            self._remove_shards(self.leftovers)
        self.is_under_way = False

    def _remove_shards(self, names: set[str]) -> None:
        for name in names:
            (self.output.folder / name).unlink(missing_ok=True)
