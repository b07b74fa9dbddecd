"""The log: one JSON object a line, on standard error.

It must hold no well data. Error messages quote coordinates and labels, so they are not logged.
"""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime

_LOGGER = logging.getLogger("serve")


def start(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(level.upper())
    sys.unraisablehook = _unraisable


def _unraisable(report: "sys.UnraisableHookArgs") -> None:
    """Log an error in a finalizer. A stop that lands in one is no error, and is sent again."""
    if report.exc_value is not None and not isinstance(report.exc_value, SystemExit):
        event("ignored", logging.WARNING, **fault(report.exc_value))


def event(name: str, level: int = logging.INFO, /, **fields: object) -> None:
    _LOGGER.log(level, name, extra={"fields": fields})


def fault(error: BaseException) -> dict[str, object]:
    """Fields that place an unexpected error, without its message."""
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "error": type(error).__name__,
        "stack": [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames],
    }


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        error = record.exc_info[1] if record.exc_info else None
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
            **(fault(error) if error else {}),
        }
        return json.dumps(line)
