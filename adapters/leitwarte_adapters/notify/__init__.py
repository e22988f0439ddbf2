"""Sends notices to people, by webhook or by e-mail. Every call blocks."""

from leitwarte_adapters.notify.mail import Mailer
from leitwarte_adapters.notify.notice import ATTEMPT_S, DeliveryError, Notice
from leitwarte_adapters.notify.webhook import Webhook

__all__ = ["ATTEMPT_S", "DeliveryError", "Mailer", "Notice", "Webhook"]
