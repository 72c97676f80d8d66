"""An exact index of a stored database."""

import xarray as xr


class Index:
    """A database with its index. Make one with `open_index`."""

    database: xr.Dataset


def index_of(db: xr.Dataset) -> Index | None:
    """The index beside a stored database; None if there is none, or ``db`` is a selection."""
    return None
