"""A database on disk: one file, or a folder of shards with a manifest."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np

from fpdask.arrays import Ints
from fpdask.database.descriptions import how_to_build
from fpdask.database.header import Header, digest_of, unite
from fpdask.database.storage.checksums import File, Shard, Span, check_format, read_metadata
from fpdask.database.storage.netcdf import HDF5_SIGNATURE, DamagedError, flush
from fpdask.errors import FpdaskError
from fpdask.files import PathLike, atomic_output, refuse_url
from fpdask.wording import option

MANIFEST = "manifest.fpdask.json"
SHARD_NAME = re.compile(r"\w+-\d{10,}-[0-9a-f]{16}\.nc")
_HEAD_BYTES = 2**24  # our attributes come first, after at most the JSON of a large mesh


@dataclass(frozen=True, eq=False)
class StoredDatabase:
    """A stored database: each shard, and where its entries lie."""

    path: Path
    header: Header
    spans: dict[Shard, Span]

    @cached_property
    def identity(self) -> str:
        """A hash of the content, the same for a file and for a folder of the same shards."""
        return digest_of([self.header.digest, [shard.digest for shard in self.spans]])

    @cached_property
    def files(self) -> list[File]:
        return list(dict.fromkeys(span.file for span in self.spans.values()))

    @cached_property
    def starts(self) -> Ints:
        """The position of each file's first entry, and then the count of all."""
        return np.cumsum([0, *(file.size for file in self.files)])

    def between(self, start: int, stop: int) -> list[Span]:
        """Where the entries from ``start`` up to ``stop`` lie."""
        first, last = np.searchsorted(self.starts, [start, stop - 1], side="right") - 1
        placed = zip(
            self.files[first : last + 1], self.starts[first : last + 1].tolist(), strict=True
        )
        return [Span(file, max(0, start - at), min(file.size, stop - at)) for file, at in placed]


def shards_in(folder: Path) -> set[str]:
    """The names of the files in a folder that are named like shards."""
    return {path.name for path in folder.glob("*.nc") if SHARD_NAME.fullmatch(path.name)}


def unfinished_folder(file: Path) -> Path:
    """Where the shards of a file wait until they are joined."""
    return file.with_name(f"{file.name}.shards")


def own_span(folder: Path, shard: Shard) -> Span:
    """The entries of a shard in its own file."""
    return Span(File.of(folder / shard.name, shard.header, [shard]), 0, shard.size)


def looks_like_ours(file: Path) -> bool:
    """Whether a file is a database, or was one before it was damaged."""
    with open(file, "rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return head.startswith(HDF5_SIGNATURE) and (b"fpdask" in head or b"force_norm" in head)


def locate(path: PathLike) -> Path:
    """The absolute path of a finished database, which a change of folder or of a link keeps."""
    refuse_url(path)
    found = Path(path).expanduser().resolve()
    if found.is_file() or (found / MANIFEST).exists():
        return found
    if any((found / name).exists() for name in ("zarr.json", ".zgroup")):
        raise FpdaskError(f"{path} is a zarr store. Pass xarray.open_zarr(path) in its place.")
    if shards_in(found if found.exists() else unfinished_folder(found)):
        raise FpdaskError(
            f"{path} is incomplete: its build is still running, or was stopped. Run the same "
            "build again to finish it."
        )
    cause = "this folder is not an fpdask database" if found.exists() else "no such database"
    raise FpdaskError(f"{path}: {cause}. Check the path, or make one with {how_to_build()}.")


def read_source(path: Path) -> StoredDatabase | None:
    """Describe a database without reading its entries. None for a file without checksums."""
    if path.is_dir():
        spans = read_manifest(path)
        if missing := sorted({shard.name for shard in spans} - shards_in(path)):
            others = f", and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise DamagedError(path / missing[0], f"is missing{others}")
        select = json.loads((path / MANIFEST).read_bytes()).get("select")
        return StoredDatabase(path, united_header(spans).selecting(select), spans)
    try:
        metadata = read_metadata(path)
    except DamagedError as error:
        raise _unreadable(path, error) from None
    if metadata is None:
        return None
    header, shards = metadata
    file = File.of(path, header.digest, shards)
    stops = accumulate(shard.size for shard in shards)
    spans = {s: Span(file, stop - s.size, stop) for s, stop in zip(shards, stops, strict=True)}
    return StoredDatabase(path, header, spans)


def _unreadable(path: Path, error: DamagedError) -> FpdaskError:
    if not looks_like_ours(path):
        return FpdaskError(f"{path} is not an fpdask database. Make one with {how_to_build()}.")
    return FpdaskError(
        f"{path} {error.cause}. Copy it again, or build it anew with {option('overwrite', True)}."
    )


def united_header(spans: dict[Shard, Span]) -> Header:
    """The header for shards in a row, read from one file of each layout."""
    headers = []
    file_of_each_layout = {shard.header: span.file for shard, span in spans.items()}
    for file in file_of_each_layout.values():
        metadata = read_metadata(file.path)
        if metadata is None or File.of(file.path, metadata.header.digest, metadata.shards) != file:
            raise DamagedError(file.path, "was replaced by another file")
        headers.append((file.path, metadata.header))
    return unite(headers)


def read_manifest(folder: Path) -> dict[Shard, Span]:
    """The shards that a folder's manifest lists, in order, whether or not they are still there."""
    path = folder / MANIFEST
    try:
        table = json.loads(path.read_bytes())
        check_format(table["fpdask_format"], folder)
        shards = [Shard(**each) for each in table["shards"]]
        is_intact = table["digest"] == digest_of(shards)
        if shards and is_intact and all(SHARD_NAME.fullmatch(shard.name) for shard in shards):
            return {shard: own_span(folder, shard) for shard in shards}
    except FpdaskError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise DamagedError(path, "is damaged")


def write_manifest(folder: Path, shards: list[Shard], header: Header) -> None:
    """Make these shards the folder's database, in one step."""
    table = {
        "fpdask_format": int(header.attrs["fpdask_format"]),
        **{key: value for key, value in header.attrs.items() if key == "select"},
        "models": header.codes,
        "digest": digest_of(shards),
        "shards": [shard._asdict() for shard in shards],
    }
    with atomic_output(folder / MANIFEST, overwrite=True) as temporary:
        temporary.write_text(json.dumps(table, indent=1) + "\n")
        flush(temporary)
