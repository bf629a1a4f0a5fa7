"""The library's log messages, on standard error."""

import logging
import sys

CLEAR_LINE = "\r\x1b[K"

logger = logging.getLogger("streamphase")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        over_progress_bar = CLEAR_LINE if sys.stderr.isatty() else ""
        label = "streamphase: warning: " if record.levelno >= logging.WARNING else ""
        return f"{over_progress_bar}{label}{record.getMessage()}"


def show_messages() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False


def show_warnings_only() -> None:
    logger.setLevel(logging.WARNING)
