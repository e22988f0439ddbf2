"""What must happen before anything slow is imported."""

import signal


def hold_back_reloads() -> None:
    """SIGHUP would end a daemon that is starting. It waits until the daemon lets it through."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
