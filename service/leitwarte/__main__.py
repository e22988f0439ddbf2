"""The way into the `leitwarte` command. It imports nothing slow before it has seen to signals."""

import sys

from leitwarte.cli.signals import hold_back_reloads


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        hold_back_reloads()

    from leitwarte.cli import main as command_line

    command_line.main()


if __name__ == "__main__":
    main()
