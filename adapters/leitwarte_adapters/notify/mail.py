"""A notice as a plain-text e-mail."""

import smtplib
import socket
from collections.abc import Sequence
from contextlib import closing
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, make_msgid
from pathlib import Path
from urllib.parse import urlsplit

from leitwarte_adapters.deadline import Deadline, watched
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.notify.notice import (
    ATTEMPT_S,
    SILENCE_S,
    DeliveryError,
    Notice,
    failure_of,
    trusting,
)


class _Smtp(smtplib.SMTP):
    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        return watched(socket.create_connection((host, port), timeout))


class _SmtpOverTls(smtplib.SMTP_SSL, _Smtp):
    """In this order, the socket is watched before the handshake."""


class Mailer:
    def __init__(
        self,
        url: str,
        starttls: bool,
        login: tuple[str, str] | None,
        ca_file: Path | None,
        sender: str,
        to: Sequence[str],
    ) -> None:
        """With `starttls`, a server at smtp:// that does not offer it is sent nothing."""
        if login and not "".join(login).isascii():
            raise BadInputError("the username and password may hold only ASCII characters")
        self._server, self._starttls, self._login = urlsplit(url), starttls, login
        self._tls, self._sender, self._to = trusting(ca_file), sender, list(to)

    def send(self, notice: Notice) -> str | None:
        """Returns a fault if only some of the recipients were accepted."""
        refused = None
        try:
            with Deadline(ATTEMPT_S), closing(self._connect()) as server:
                if self._starttls and self._server.scheme == "smtp":
                    server.starttls(context=self._tls)
                if self._login:
                    server.login(*self._login)
                refused = server.send_message(self._message(notice), self._sender, self._to)
                server.quit()
        except (OSError, ValueError) as error:
            if refused is None:  # or else it has the message, however it takes its leave
                raise _failure(error) from None
        return f"refuses {len(refused)} of its {len(self._to)} recipients" if refused else None

    def _connect(self) -> smtplib.SMTP:
        host, port = self._server.hostname or "", self._server.port
        if self._server.scheme == "smtps":
            return _SmtpOverTls(host, port or 465, timeout=SILENCE_S, context=self._tls)
        return _Smtp(host, port or (587 if self._starttls else 25), timeout=SILENCE_S)

    def _message(self, notice: Notice) -> EmailMessage:
        message = EmailMessage(SMTP)
        message["From"], message["To"] = self._sender, ", ".join(self._to)
        message["Subject"] = " ".join(notice.subject.split())  # no line break, so no new header
        message["Date"] = formatdate(usegmt=True)
        message["Message-ID"] = make_msgid(domain=self._sender.partition("@")[2])
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(notice.text.encode(errors="replace").decode(), cte="quoted-printable")
        return message


def _failure(error: Exception) -> DeliveryError:
    match error:
        case smtplib.SMTPAuthenticationError():
            return DeliveryError(f"refuses the login (SMTP {error.smtp_code})")
        case smtplib.SMTPResponseException():
            return DeliveryError(f"refuses the message (SMTP {error.smtp_code})")
        case smtplib.SMTPRecipientsRefused():
            return DeliveryError("refuses all its recipients")
        case smtplib.SMTPNotSupportedError():
            return DeliveryError("does not offer STARTTLS, or no login")
        case smtplib.SMTPServerDisconnected():
            return failure_of(error.__context__ or ConnectionError())
    return failure_of(error)
