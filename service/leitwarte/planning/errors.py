"""Why planning gave no plan."""


class NoPlanError(Exception):
    """There is no plan that may be acted on."""


class InfeasibleError(NoPlanError):
    """The assets cannot do what the concept demands. The message names constraint and slots."""


class SetupError(NoPlanError):
    """The site's `solver` or `extend` is at fault. The message names the key and the cause."""
