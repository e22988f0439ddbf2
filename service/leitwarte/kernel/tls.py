"""The certificate with which the daemon serves HTTPS."""

import ssl
from typing import NoReturn

from leitwarte.model.errors import InputError
from leitwarte.model.settings import HttpSettings


def server_context(http: HttpSettings) -> ssl.SSLContext | None:
    """None for plain HTTP."""
    if http.cert_file is None:
        return None

    def refuse_passphrase() -> NoReturn:
        raise InputError(f"http.key_file: {http.key_file} has a passphrase, which nobody can enter")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    place = f"http.cert_file: {http.cert_file}"
    try:
        ssl.create_default_context(cafile=http.cert_file)  # to tell its faults from the key's
        place = f"http.key_file: {http.key_file}"
        context.load_cert_chain(http.cert_file, http.key_file, refuse_passphrase)
    except ssl.SSLError as error:
        is_foreign = error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
        cause = "is not the key of cert_file" if is_foreign else "holds none in PEM form"
        raise InputError(f"{place} {cause}") from None
    except OSError as error:
        raise InputError(f"{place} cannot be read: {error.strerror}") from None
    return context
