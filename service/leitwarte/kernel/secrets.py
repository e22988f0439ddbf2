"""Secrets come from the environment or from files, and issued tokens are kept only as hashes."""

import os
from hashlib import sha256
from pathlib import Path

from leitwarte.model.errors import InputError
from leitwarte_adapters.files import read_text


def read_secret(key: str, variable: str | None, file: Path | None) -> str | None:
    """`key` names the setting in messages, without its `_env` or `_file`."""
    if variable and file:
        raise InputError(f"{key}_env: give either this or {key}_file")
    if variable and not os.environ.get(variable):
        raise InputError(f"{key}_env: the environment variable {variable} is not set")
    if variable:
        return os.environ[variable]
    secret = read_text(file).strip() if file else None
    if secret == "":
        raise InputError(f"{key}_file: {file} is empty")
    return secret


def hashed(token: str) -> str:
    """A token is 256 random bits, so a slow hash would add nothing."""
    return sha256(token.strip().encode(errors="replace")).hexdigest()
