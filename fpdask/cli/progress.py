"""Progress with the time left, on standard error."""

import shutil
import sys
from time import monotonic

_BAR = 20
_LOG_SECONDS = 30


class ProgressPrinter:
    """Call it with the work done and the work in all.

    A terminal gets one line that is redrawn. A log gets a line at each tenth, and every half
    minute. Work that is done at the first call does not count towards the rate.
    """

    def __init__(self, label: str, unit: str = "entries") -> None:
        self._label, self._unit = label, unit
        self._first: tuple[float, int] | None = None
        self._logged = (0.0, -1)  # when, and at which tenth

    def __call__(self, done: int, total: int) -> None:
        now, share = monotonic(), done / total if total else 1.0
        began, before = self._first = self._first or (now, done)
        text = f"{int(100 * share):3d}%  {done:,} of {total:,} {self._unit}"
        if before < done < total:
            text += f", {format_seconds((now - began) * (total - done) / (done - before))} left"
        if sys.stderr.isatty():
            line = f"{self._label} [{'#' * int(_BAR * share):<{_BAR}}] {text}"
            width = shutil.get_terminal_size().columns - 1
            end = "\n" if done >= total else ""
            print(f"\r{line[:width]:<{width}}", end=end, file=sys.stderr, flush=True)
        elif int(10 * share) > self._logged[1] or now - self._logged[0] > _LOG_SECONDS:
            self._logged = now, int(10 * share)
            print(f"{self._label} {text}", file=sys.stderr, flush=True)


def format_seconds(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
