"""The billing rule against the published tables, and against plain fractions."""

import math
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leitwarte.billing.pricing import Stretch, charge
from leitwarte.billing.tariffs import SWISSGRID, Terms
from leitwarte.features.billing.public import load_contract
from leitwarte.model.errors import InputError
from leitwarte.model.slots import Slots
from tests.support.billing import NOW, REFERENCE, billed, csv, findings, rows, write_contract

HALF = {"valid_from": date(2011, 1, 1), "price_per_mvarh": 10, "currency": "EUR", "free_ratio": 0.5}
IDLE = (0, 0, 6000, 0)


@pytest.mark.parametrize(
    ("year", "sixth", "kvarh", "total"),
    [(2011, ("0", "0"), "70681", "506.07"), (2012, ("625.6", "4.48"), "71306.6", "510.55")],
)
def test_the_published_tables_row_by_row(tmp_path, year, sixth, kvarh, total):
    bill = billed(tmp_path, files={"a.csv": csv(rows(start=f"{year}-03-01 00:00"))})
    expected = [[energy, amount, factor] for _, energy, amount, factor in REFERENCE]
    expected[5][:2] = sixth
    (invoice,) = bill.invoices
    found = [line.assessment for line in invoice.lines()]
    assert [(f.excess_kvarh, f.amount, round(f.power_factor, 3)) for f in found] == [
        (Decimal(energy), Decimal(amount), factor) for energy, amount, factor in expected
    ]
    assert (invoice.billed_kvarh, bill.total) == (Decimal(kvarh), Decimal(total))
    assert not bill.is_provisional


@given(
    st.lists(st.tuples(*[st.integers(-(10**8), 10**8)] * 2), min_size=1, max_size=30),
    st.sampled_from([1, 8, 1000]),
    st.sampled_from(["7.16", "10", "0", "123.45"]),
    st.sampled_from([0, 1250]),
)
def test_many_quarter_hours_cost_what_fractions_say(counts, per_kwh, price, least_kvarh):
    tariff = SWISSGRID[1].model_copy(update={"price_per_mvarh": Decimal(price)})
    stretch = Stretch(
        Slots(NOW, len(counts)), Terms(tariff, Decimal(least_kvarh)), *np.array(counts).T / per_kwh
    )
    bands = [max(Fraction("0.4843") * Fraction(abs(p), per_kwh), least_kvarh) for p, _ in counts]
    excesses = [
        max(0, Fraction(abs(q), per_kwh) - b) for (_, q), b in zip(counts, bands, strict=True)
    ]
    cents = sum(math.floor(each * Fraction(price) / 10 + Fraction(1, 2)) for each in excesses)
    found = charge(tariff, [stretch])
    assert (found.billed_kvarh, found.amount * 100) == (sum(excesses), cents)


def test_half_a_cent_always_rounds_up(tmp_path):
    # Each excess is 0.5, 1.5, ... kvarh at a cent each; as floats, many fall just short.
    energies = [
        (f"{n}.2", 0, f"{Decimal(f'{n}.2') / 2 + n + Decimal('0.5')}", 0) for n in range(500)
    ]
    bill = billed(tmp_path, files={"a.csv": csv(rows(energies))}, tariffs=[HALF])
    assert bill.total * 100 == sum(range(1, 501))


def test_without_a_published_factor_the_exact_tangent_counts(tmp_path):
    tariff = {key: value for key, value in HALF.items() if key != "free_ratio"} | {"cos_phi": 0.9}
    bill = billed(tmp_path, files={"a.csv": csv(rows()[:1])}, tariffs=[tariff])
    assert round(bill.invoices[0].billed_kvarh) == 31568


def test_a_quarter_hour_belongs_to_the_tariff_and_month_of_its_local_start(tmp_path):
    bill = billed(tmp_path, files={"a.csv": csv(rows([IDLE] * 2, "2011-12-31 23:45"))})
    assert [(each.month, each.billed_kvarh) for each in bill.invoices] == [
        ("2011-12", 1000),
        ("2012-01", 4750),
    ]


def test_only_one_user_at_one_voltage_in_one_substation_is_netted(tmp_path):
    keys = {"B": {}, "C": {"kv": 380}, "D": {"user": "Works"}, "E": {"substation": "South"}}
    files = {f"{key}.csv": csv(rows([(0, 0, 0, 8000)])) for key in keys}
    others = [{"id": key, "file": f"{key}.csv", **own} for key, own in keys.items()]
    bill = billed(tmp_path, {}, *others, files={"a.csv": csv(rows([(0, 0, 19000, 0)])), **files})
    # A and B net 11,000 kvarh, and their transformer bands add up to 10,000.
    assert [each.billed_kvarh for each in bill.invoices] == [1000, 3000, 3000, 3000]


def test_a_transformer_counts_from_commissioning_to_removal(tmp_path):
    new = {
        "id": "B",
        "file": "b.csv",
        "commissioned": date(2011, 3, 2),
        "removed": date(2011, 3, 3),
    }
    files = {
        "a.csv": csv(rows([IDLE] * 288)),
        "b.csv": csv(rows([(0, 0, 1, 0)] * 97, "2011-03-02 00:00")),
    }
    bill = billed(tmp_path, {}, new, files=files)
    assert (bill.invoices[0].billed_kvarh, findings(bill)) == (192 * 1000, [])
    assert "B: Energy is metered in 1 of" in bill.notes[0]


def test_a_tariff_by_the_month_weighs_the_sums(tmp_path):
    files = {"a.csv": csv(rows([(1000, 0, 0, 0), (1000, 0, 900, 0), (0, 0, 0, 300)]))}
    by_month = billed(tmp_path, files=files, tariffs=[HALF | {"period": "month"}])
    assert by_month.total == Decimal("2.00")  # 1,200 kvarh, of which half of 2,000 are free
    assert billed(tmp_path, tariffs=[HALF]).total == Decimal("7.00")


def test_a_new_price_within_a_month(tmp_path):
    tariffs = [HALF | {"valid_from": date(2011, 3, 2), "price_per_mvarh": 20}, HALF]
    files = {"a.csv": csv(rows([IDLE] * 2, "2011-03-01 23:45"))}
    (invoice,) = billed(tmp_path, files=files, tariffs=tariffs).invoices
    assert [each.amount for each in invoice.charges] == [60, 120]


@pytest.mark.parametrize(
    "keys",
    [{}, {"tariffs": [HALF | {"valid_from": date(2010, 1, 1), "valid_until": date(2010, 12, 30)}]}],
)
def test_a_quarter_hour_without_a_tariff_is_refused(tmp_path, keys):
    files = {"a.csv": csv(rows([IDLE], "2010-12-31 23:45"))}
    with pytest.raises(InputError, match=r"no tariff is in force .* 2010-12-31 23:45"):
        billed(tmp_path, files=files, **keys)


def test_a_projected_quarter_hour_gives_its_band_and_the_way_into_it(tmp_path):
    contract = load_contract(write_contract(tmp_path))
    terms = contract.terms(contract.group_of("A"), datetime.fromisoformat("2012-05-01 10:00+02"))
    found = terms.assess(8000.0, -4500.0)
    assert (found.band_kvarh, found.correction_kvarh) == (Decimal("3874.4"), Decimal("625.6"))
    assert found.price_per_kvarh == Decimal("0.00716")
    idle = terms.assess(0, 0)
    assert (idle.band_kvarh, idle.correction_kvarh, idle.power_factor) == (1250, 0, None)
    with pytest.raises(ValueError, match="unknown"):
        terms.assess(math.nan, 0)


@pytest.mark.parametrize(
    ("connections", "head", "fault"),
    [
        (
            [{"rated_mwa": 1}],
            {},
            r"connections\[A\].rated_mwa: unknown key; did you mean rated_mva",
        ),
        ([{"uk_percent": None}], {}, r"connections\[A\].uk_percent: is required"),
        ([{"kv": math.nan}], {}, r"connections\[A\].kv"),
        ([{"rated_mva": -1}], {}, r"connections\[A\].rated_mva"),
        ([{"rated_mva": True}], {}, r"connections\[A\].rated_mva"),
        ([{"meter": "m"}], {}, "either file or meter"),
        ([{}, {}], {}, "duplicate id 'A'"),
        ([{}, {"id": "B", "user": "city  Grid"}], {}, "differ only in case or spacing"),
        (
            [{"id": n, "file": None, "meter": "m"} for n in "AB"],
            {},
            "already billed as connection A",
        ),
        ([{"columns": {"q_import": [], "q_export": []}}], {}, "a bill needs q_import"),
        ([{}], {"timezone": "Zurich"}, "contract.toml: timezone: is no time zone"),
        ([{}], {"tariff": "other"}, "tariff: must be 'swissgrid'"),
        ([{}], {"tariff": "swissgrid", "tariffs": [HALF]}, "needs either tariff"),
        ([{}], {"tariffs": [HALF, HALF]}, "two are in force on 2011-01-01"),
        ([{}], {"tariffs": [HALF, HALF | {"currency": "CHF"}]}, "cannot add up CHF and EUR"),
        ([{}], {"tariffs": [HALF | {"valid_from": 2011}]}, "valid_from: must be a date"),
        ([{}], {"operator_invoices": [{"month": "2011-03", "amount": 1, "kv": 380}]}, "no group"),
    ],
)
def test_a_faulty_contract_is_refused_with_place_and_cause(tmp_path, connections, head, fault):
    with pytest.raises(InputError, match=fault):
        load_contract(write_contract(tmp_path, *connections, **head))
