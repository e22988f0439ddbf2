"""Many batteries as a few: on average to find prices, and on the safe side to share a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from leitwarte.model.slots import Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.matrix import Index


def shapes_of(bank: Bank) -> Floats:
    """A point for each battery, whatever its size. Near points act alike."""
    rated_kw = np.maximum(bank.rated_kw[:, None], 1e-9)
    hours = np.maximum((bank.high_kwh - bank.low_kwh) / rated_kw, 1e-9)
    band_kwh = bank.high_kwh - bank.low_kwh
    return np.hstack(
        [
            np.log(hours),
            (bank.start_kwh - bank.low_kwh) / band_kwh,
            (bank.end_kwh - bank.start_kwh) / band_kwh,
            4 * bank.charge_efficiency,
            4 * bank.discharge_efficiency,
            bank.wear_eur_per_mwh / 100,
        ]
    )


def divided(rows: Index, shapes: Floats, count: int) -> list[Index]:
    """Up to `count` parts. The part that varies most is halved, across its widest spread."""
    parts = [rows] if len(rows) else []
    while parts and len(parts) < count:
        spreads = np.array([shapes[part].var(axis=0) * len(part) for part in parts])
        if spreads.max() < 1e-12:
            break
        number, axis = np.unravel_index(spreads.argmax(), spreads.shape)
        part = parts.pop(number)
        lower = shapes[part, axis] < shapes[part, axis].mean()
        parts += [part[lower], part[~lower]]
    return parts


def around_largest(rows: Index, shapes: Floats, rated_kw: Floats, wanted_kw: float) -> Index:
    """The largest battery, and as many of those most like it as make up the wanted power."""
    largest = rows[rated_kw[rows].argmax()]
    distance = np.linalg.norm(shapes[rows] - shapes[largest], axis=1) - (rows == largest)
    nearest: Index = rows[distance.argsort(kind="stable")]
    return nearest[: int(np.searchsorted(rated_kw[nearest].cumsum(), wanted_kw)) + 1]


@dataclass(frozen=True, eq=False)
class Clusters:
    """Groups of a bank's rows. Each member takes the share of its group that its rating has."""

    bank: Bank
    groups: Sequence[Index]

    def shares(self, group: Index) -> Floats:
        rated_kw: Floats = self.bank.rated_kw[group, None] + 1e-9
        return rated_kw / float(rated_kw.sum())

    def mean(self, values: Floats) -> Floats:
        means = [(values[group] * self.shares(group)).sum(axis=0) for group in self.groups]
        return np.reshape(means, (len(self.groups), values.shape[1]))

    def averaged(self) -> Bank:
        """One battery for each group, a little abler than its members together."""
        bank = self.bank
        merged: dict[str, Any] = {}
        for name in (each.name for each in fields(bank)):
            values = getattr(bank, name)
            if name == "prequalified":
                merged[name] = self.mean(values) > 1 - 1e-9
            elif name.endswith(("_kw", "_kwh")):
                sums = [values[group].sum(axis=0) for group in self.groups]
                merged[name] = np.reshape(sums, (len(self.groups), values.shape[1]))
            else:
                merged[name] = self.mean(values)
        return Bank(**merged)

    def safe(self) -> tuple[Bank, Bank]:
        """One battery for each group, whose every plan all members can follow in their shares.

        It comes twice, with the worst and with the best efficiencies: the first must not run empty
        and the second must not overflow.
        """

        def least(values: Floats, by_share: bool = False) -> Floats:
            scaled = (values[g] / (self.shares(g) if by_share else 1) for g in self.groups)
            return np.array([each.min() for each in scaled])[:, None]

        bank = self.bank
        below_kwh = least(bank.start_kwh - bank.low_kwh, by_share=True)
        high_kwh = below_kwh + least(bank.high_kwh - bank.start_kwh, by_share=True)
        end_kwh = below_kwh - least(bank.start_kwh - bank.end_kwh, by_share=True)
        worst = replace(
            self.averaged(),
            start_kwh=below_kwh,
            low_kwh=0 * below_kwh,
            high_kwh=high_kwh,
            end_kwh=np.clip(end_kwh, 0, high_kwh),
            charge_efficiency=least(bank.charge_efficiency),
            discharge_efficiency=least(bank.discharge_efficiency),
        )
        return worst, replace(
            worst,
            charge_efficiency=-least(-bank.charge_efficiency),
            discharge_efficiency=-least(-bank.discharge_efficiency),
        )
