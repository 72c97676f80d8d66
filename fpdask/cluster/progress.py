"""Showing progress and the time left on standard error."""

import sys

from tqdm import tqdm

_COUNTS = "{n:,} of {total:,} entries, {remaining} left"


class ProgressPrinter:
    """Call it with the work done and the work in all. A log gets a line every ten seconds."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._bar: tqdm | None = None

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None:  # work that is done by now does not count towards the rate
            is_terminal = sys.stderr.isatty()
            shape = "{l_bar}" + ("{bar:20}| " + _COUNTS if is_terminal else f" {_COUNTS}\n")
            pace = {"mininterval": 0.1 if is_terminal else 10, "miniters": 1, "smoothing": 0}
            self._bar = tqdm(desc=self._label, total=total, initial=done, bar_format=shape, **pace)
        self._bar.update(done - self._bar.n)
        if done >= total:
            self._bar.close()


def format_seconds(seconds: float) -> str:
    """A duration in the units that a person would use for it."""
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
