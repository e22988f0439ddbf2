"""What other features and the command line may use of billing."""

from leitwarte.features.billing.bills import bill_contract, load_contract
from leitwarte.features.billing.meter_history import MonthSoFar, ReadHistory

__all__ = ["MonthSoFar", "ReadHistory", "bill_contract", "load_contract"]
