"""Log lines as JSON, one object to a line, on standard error."""

import json
import logging
from datetime import UTC, datetime

from leitwarte.model.slots import iso

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "color_message"}
# Their failures reach the operator as alarms, once, rather than at every retry.
_SILENCED = ("amqtt", "transitions", "mqtt", "pymodbus", "httpx", "httpcore", "urllib3")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": iso(datetime.fromtimestamp(record.created, UTC)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {key: value for key, value in vars(record).items() if key not in _BUILT_IN}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk must not turn each line into a traceback
    logging.getLogger("uvicorn").setLevel(logging.WARNING)
    for name in _SILENCED:
        logging.getLogger(name).setLevel(logging.CRITICAL)
