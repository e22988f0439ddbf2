"""The registers of one simulated unit."""

from collections.abc import Mapping, Sequence

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
DEVICE_FAILURE = 4
GATEWAY_PATH_UNAVAILABLE = 10
GATEWAY_TARGET_SILENT = 11


class RefusalError(Exception):
    """Becomes a Modbus exception response."""

    def __init__(self, code: int) -> None:
        self.code = code


class RegisterBank:
    """Words by address, counted from 0. By itself it serves a register dump."""

    def __init__(self, holding: Mapping[int, int] | None = None) -> None:
        self.holding = dict(holding or {})
        self.input: dict[int, int] = {}
        self.writable: set[int] = set()
        self.writes = 0
        self.refusing = False
        self.reachable = True
        self.silent = False
        """While true it never answers, where an unreachable one fails fast."""
        self.losing_writes = False
        """While true no write arrives. It fails fast, as behind a gateway; reads still work."""
        self.habits: set[str] = set()
        """Names from `HABITS`. They may change at any time."""

    def read(self, address: int, count: int, from_input: bool = False) -> list[int]:
        self.catch_up()
        table = self.input if from_input else self.holding
        try:
            return [table[at] for at in range(address, address + count)]
        except KeyError:
            raise RefusalError(ILLEGAL_ADDRESS) from None

    def write(self, address: int, words: Sequence[int]) -> None:
        """Take all of the words, or none."""
        self.writes += 1
        if self.refusing:
            raise RefusalError(DEVICE_FAILURE)
        addresses = range(address, address + len(words))
        if not self.writable.issuperset(addresses):
            raise RefusalError(ILLEGAL_ADDRESS)
        self.catch_up()
        before = {at: self.holding[at] for at in addresses}
        self.holding.update(zip(addresses, words, strict=True))
        if not self.is_valid():
            self.holding.update(before)
            raise RefusalError(ILLEGAL_VALUE)
        self.written(addresses)

    def catch_up(self) -> None:
        """Bring the registers up to date before anybody looks at them."""

    def is_valid(self) -> bool:
        """Whether the device accepts what its registers now hold."""
        return True

    def written(self, addresses: range) -> None:
        """React to a write that was taken."""
