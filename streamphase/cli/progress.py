"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import contextlib
import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator

from streamphase.cli.messages import CLEAR_LINE, logger

REDRAW_SECONDS, LOG_SECONDS = 0.1, 30.0
BAR_WIDTH = 30


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[float, str], None]]:
    has_bar = sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
    started = shown = time.monotonic()

    def show(share: float, place: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown < (REDRAW_SECONDS if has_bar else LOG_SECONDS):
            return
        shown, text = now, f"{share:4.0%} of the sites in {now - started:,.0f} s, at {place}"
        if has_bar:
            line = f"[{'#' * round(share * BAR_WIDTH):<{BAR_WIDTH}}] {text}"
            _draw(line[: shutil.get_terminal_size().columns - 1])
        else:
            logger.info(text.strip())

    try:
        yield show
    finally:
        if has_bar:
            _draw("")


def _draw(line: str) -> None:
    print(CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
