"""The folder that holds a site's state, and the lock that lets only one daemon use it."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from leitwarte.model.errors import InputError

TOKEN_VARIABLE = "LEITWARTE_ADMIN_TOKEN"
TOKEN_FILE = "admin-token"
LOCK_FILE = "lock"
DEVICE_NOTES_DIR = "modbus"  # what devices held before the daemon wrote to them


def make_state_dir(state_dir: Path) -> None:
    try:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
    except OSError as error:
        raise _unusable(state_dir, error) from None


def _unusable(state_dir: Path, error: OSError) -> InputError:
    return InputError(f"site.state_dir: {state_dir} cannot be used: {error.strerror}")


@contextmanager
def locked(state_dir: Path) -> Iterator[None]:
    """The kernel holds the lock, so it ends with the process, however that ends."""
    make_state_dir(state_dir)
    try:
        descriptor = os.open(state_dir / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o640)
    except OSError as error:
        raise _unusable(state_dir, error) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            owner = os.read(descriptor, 20).decode(errors="replace").strip()
            raise InputError(
                f"{state_dir} is locked: another daemon (process {owner}) is already running on "
                "this state. Two would send conflicting setpoints and trade twice."
            ) from None
        with suppress(OSError):  # only for the message above, so a full disk may prevent it
            os.pwrite(descriptor, f"{os.getpid():<19}\n".encode(), 0)
        yield
    finally:
        os.close(descriptor)


def admin_token(state_dir: Path) -> str:
    """From the environment; else the stored one, which is made at the first start."""
    if token := os.environ.get(TOKEN_VARIABLE, "").strip():
        return token
    path = state_dir / TOKEN_FILE
    try:
        if not path.exists() or not path.read_text().strip():
            path.touch(mode=0o600)
            path.write_text(secrets.token_urlsafe(32) + "\n")
        return path.read_text().strip()
    except OSError as error:
        raise InputError(f"{path} cannot be used: {error.strerror}") from None
