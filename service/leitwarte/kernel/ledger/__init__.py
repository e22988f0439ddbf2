"""Commitments, written down before anything acts on them."""

from leitwarte.kernel.ledger.database import LEDGER_FILE, LedgerError
from leitwarte.kernel.ledger.records import Ledger

__all__ = ["LEDGER_FILE", "Ledger", "LedgerError"]
