"""Files → a measurement."""

from typing import Any

import pandas as pd

from fpdask.files import PathLike
from fpdask.measurements.measurement import Measurement


def read_measurement(*files: PathLike, **tests_and_options: Any) -> Measurement:
    """Read files in the clean forms."""
    tables = [pd.read_csv(file, float_precision="round_trip") for file in files]
    field = next((table for table in tables if "x" in table), None)
    frame = pd.concat([table for table in tables if table is not field])
    return Measurement.from_dataframe(frame, field=field)
