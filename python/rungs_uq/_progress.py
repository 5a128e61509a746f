"""Progress on stderr: one changing line on a terminal or in a notebook, and a few plain lines in a log."""

import shutil
import sys
from collections.abc import Callable
from typing import Self

Shown = bool | Callable[[str], object]

# Seconds before the first changing line, and between two.
FIRST_CHANGE, CHANGE_GAP = 0.5, 0.2
# Seconds before the first plain line. The gaps then double, up to the longest.
FIRST_LINE, LONGEST_GAP = 2.0, 300.0


class Progress:
    """Shows the library's events, or hands their text to a function. When it is quiet, it shows notices alone."""

    def __init__(self, shown: Shown) -> None:
        self._shown = shown
        self._last = 0.0
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def __call__(self, text: str, is_notice: bool, seconds: float | None) -> None:
        if callable(self._shown):
            self._shown(text)
        elif seconds is None and (self._shown or is_notice):
            self._clear()
            _write(text + "\n")
        elif seconds is not None and self._shown:
            self._advance(text, seconds)

    def _advance(self, text: str, seconds: float) -> None:
        # Each phase counts its own time.
        last = self._last = self._last if seconds >= self._last else 0.0
        if not _is_watched():
            if seconds >= last + min(max(last, FIRST_LINE), LONGEST_GAP):
                self._last = seconds
                _write(text + "\n")
        elif seconds >= max(FIRST_CHANGE, last + CHANGE_GAP):
            text = text[: shutil.get_terminal_size((120, 24)).columns - 1]
            self._last, self._width = seconds, max(self._width, len(text))
            _write("\r" + text.ljust(self._width))

    def _clear(self) -> None:
        if self._width:
            _write("\r" + " " * self._width + "\r")
            self._width = 0


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty())


def _write(text: str) -> None:
    """A run goes on when nobody is listening."""
    try:
        sys.stderr.write(text)
        sys.stderr.flush()
    except (AttributeError, OSError, ValueError):
        pass
