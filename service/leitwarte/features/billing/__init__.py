"""Contracts and meter data from files and from a site's history, and the bills made of them."""

from leitwarte.features.billing.bills import bill_contract, load_contract
from leitwarte.features.billing.meter_history import MonthSoFar

__all__ = ["MonthSoFar", "bill_contract", "load_contract"]
