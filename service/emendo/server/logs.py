"""JSON lines on standard error, made only of facts that cannot be a respondent's answer.

An exception's text can quote a value, and so can another library's message. Neither is ever
written: the log has the exception's type and the lines of code that it passed through.
"""

import json
import logging
import sys
import threading
import traceback
from datetime import UTC, datetime
from logging.handlers import WatchedFileHandler
from pathlib import Path

from emendo.server.settings import Settings
from emendo.store.store import Change
from emendo_client.errors import InvalidFile

logger = logging.getLogger("emendo.server")
_audit = logging.getLogger("emendo.audit")


def configure(settings: Settings) -> None:
    stream = logging.StreamHandler()
    stream.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[stream], level=logging.WARNING, force=True)
    logging.getLogger("emendo").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
    _audit.setLevel(logging.INFO)
    if settings.audit_log:
        try:
            file = WatchedFileHandler(settings.audit_log, encoding="utf-8")
        except OSError as error:
            raise InvalidFile(f"{settings.audit_log}: {error.strerror}.") from None
        file.setFormatter(_JsonLines())
        _audit.handlers = [file]
    sys.excepthook = lambda _kind, error, _trace: fault(error)
    sys.unraisablehook = lambda raised: fault(raised.exc_value)
    threading.excepthook = lambda raised: fault(raised.exc_value)


def event(name: str, level: int = logging.INFO, /, **facts: object) -> None:
    logger.log(level, name, extra={"facts": facts})


def fault(error: BaseException | None, **facts: object) -> None:
    logger.error("fault", exc_info=error, extra={"facts": facts})


def audit(**facts: object) -> None:
    _audit.info("audit", extra={"facts": facts})


def audit_change(change: Change, who: dict[str, str]) -> None:
    audit(**who, outcome="OK", **change._asdict())


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        facts = getattr(record, "facts", None)
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": "library" if facts is None else record.msg,
            "pid": record.process,
        }
        if facts is None:
            facts = {"logger": record.name, "at": f"{record.filename}:{record.lineno}"}
        if record.exc_info and record.exc_info[1]:
            line["exception"] = type(record.exc_info[1]).__name__
            line["stack"] = [
                f"{'/'.join(Path(frame.f_code.co_filename).parts[-3:])}:{number}"
                for frame, number in traceback.walk_tb(record.exc_info[2])
            ]
        return json.dumps(line | {key: value for key, value in facts.items() if value != ""})
