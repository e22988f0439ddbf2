"""The way into the `leitwarte` command. It imports nothing slow before it has seen to signals."""

import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"]:  # a reload that is asked for during start-up waits for its end
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])

    from leitwarte.cli import main as command_line

    command_line.main()


if __name__ == "__main__":
    main()
