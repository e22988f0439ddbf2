"""The core's and the adapters' errors, grouped by what a caller should make of them."""

from leitwarte.kernel.ledger import LedgerError
from leitwarte.model.errors import InputError
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.history import HistoryUnavailableError

BAD_INPUT = (InputError, BadInputError)
UNAVAILABLE = (LedgerError, HistoryUnavailableError)
