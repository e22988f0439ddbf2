"""What a client remembers of its persistent session from one run to the next."""

import json
import logging
import secrets
import zlib
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger(__name__)


class Session:
    """A client id, and the subscriptions that the broker may hold under it.

    The id follows from a random token in `file` and from that file's place. So two daemons never
    share one, even if their sites have one name or one state folder is a copy of the other.
    """

    def __init__(self, file: Path, name: str) -> None:
        self._file, self._is_saved = file, False
        self._token = secrets.token_hex(4)
        self.topics: set[str] = set()
        self.is_expected = False
        """Whether the broker should know this session."""
        try:
            kept = json.loads(file.read_bytes())
            self._token, self.topics = str(kept["token"]), set(map(str, kept["topics"]))
            self.is_expected = self._is_saved = True
        except FileNotFoundError:
            pass
        except (OSError, ValueError, LookupError, TypeError) as error:
            log.warning("MQTT session unreadable", extra={"file": str(file), "cause": repr(error)})
            self.is_expected = True
        mark = zlib.crc32(self._token.encode() + bytes(file.resolve()))
        self.client_id = f"leitwarte-{name}-{mark:08x}"

    def note(self, topics: Iterable[str]) -> None:
        """Record the subscriptions. A full disk must not keep the daemon from its broker."""
        topics, self.is_expected = set(topics), True
        if self._is_saved and topics == self.topics:
            return
        self.topics, self._is_saved = topics, False
        draft = self._file.with_suffix(".new")
        try:
            draft.write_text(json.dumps({"token": self._token, "topics": sorted(topics)}))
            draft.replace(self._file)
            self._is_saved = True
        except OSError as error:
            log.warning("MQTT session not saved", extra={"file": str(draft), "cause": str(error)})
