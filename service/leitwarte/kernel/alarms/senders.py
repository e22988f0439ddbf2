"""The adapter behind each channel, with its secrets."""

from collections.abc import Callable

from leitwarte.kernel.secrets import read_secret
from leitwarte.model.alarm_settings import ChannelSettings, EmailSettings, WebhookSettings
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.notify import Mailer, Notice, Webhook


def sender_for(settings: ChannelSettings) -> Callable[[Notice], str | None]:
    """It blocks, and returns what went wrong although the notice got through."""
    place = f"alarms.{settings.type}s[{settings.name}]"
    try:
        if isinstance(settings, WebhookSettings):
            given = settings.url and settings.url.get_secret_value()
            url = given or read_secret(f"{place}.url", settings.url_env, settings.url_file)
            token = read_secret(f"{place}.token", settings.token_env, settings.token_file)
            return Webhook(url or "", token, settings.ca_file).send
        assert isinstance(settings, EmailSettings)
        password = read_secret(f"{place}.password", settings.password_env, settings.password_file)
        login = (settings.username, password) if settings.username and password else None
        return Mailer(
            url=settings.url,
            starttls=settings.starttls,
            login=login,
            ca_file=settings.ca_file,
            sender=settings.sender,
            to=settings.to,
        ).send
    except BadInputError as error:
        raise InputError(f"{place}: {error}") from None


def check_channels(site: Site) -> None:
    """Raises an `InputError` for all whose secrets or certificates cannot be used."""
    faults: list[str] = []
    for settings in site.alarms.channels:
        try:
            sender_for(settings)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
