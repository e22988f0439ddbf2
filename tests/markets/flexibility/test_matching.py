import random
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest
from scipy.optimize import linprog

from leitwarte.markets.flexibility import dso
from leitwarte.markets.flexibility.book import Book
from leitwarte.markets.flexibility.matching import Cover, Matcher
from leitwarte.markets.flexibility.terms import BuyerTerms, Request
from leitwarte.model.flexibility_settings import FlexibilitySettings
from leitwarte.model.slots import SLOT
from tests.support.flexibility import NOW, START, A, B, C, HandLight, contract, offer, point, stage

SETTINGS = FlexibilitySettings(smallest_kw=0.1)
Q_OFFER = {"p_kw": 0, "q_kvar": -200, "baseline_kvar": 0}


def match(book, light, now=NOW):
    book.enter(list(dso.requests_to_record(SETTINGS, book, light, now)))
    cover = Cover(book, light, lambda _: 1.0)
    matcher = Matcher(SETTINGS, cover, now, lambda *_: (), lambda *_: False)
    return list(matcher.contracts())


def bought(book, light, now=NOW):
    return [(each.point, float(each.amount)) for each in match(book, light, now)]


def buyer(p_kw=-150, **changes):
    terms = {"id": "r", "product": "power_call", "start": START, "end": START + SLOT}
    terms = BuyerTerms(**terms | {"p_kw": p_kw, "max_eur_per_mwh": 200} | changes)
    return Request(buyer="trader", terms=terms, received=NOW)


def least_cost(offers, stages):
    """By a linear programme, in EUR per MWh times kW."""
    prices = [float(each.price_eur_per_mwh + 4000 * each.reservation_eur_per_kw) for each in offers]
    relief = [
        [-each.points[o.point].per_kw if o.point in each.points else 0 for o in offers]
        for each in stages
    ]
    needs = [-each.need_kw[START] for each in stages]
    return linprog(prices, relief, needs, bounds=[(0, -float(each.p_kw)) for each in offers]).fun


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("seed", range(25))
def test_the_merit_order_costs_what_a_linear_programme_does(seed, nested):
    dice = random.Random(seed)
    offers = [
        offer(
            f"p{n}",
            -dice.randint(100, 500),
            dice.randint(5, 100),
            id=f"o{n}",
            reservation_eur_per_kw=dice.choice([0, "0.005", "0.02"]),
        )
        for n in range(12)
    ]
    ids = [each.point for each in offers]
    if nested:  # a transformer and two of its feeders
        areas = ((ids, 700, 1200), (ids[:5], 100, 450), (ids[5:9], 100, 350))
        stages = [
            stage(dict.fromkeys(area, 1.0), dice.uniform(low, high), id=f"v{len(area)}")
            for area, low, high in areas
        ]
    else:
        stages = [stage({key: dice.uniform(0.3, 1) for key in ids}, dice.uniform(100, 500))]
    contracts = match(Book(offers), HandLight(*stages))
    cost = sum(
        -each.amount * each.price_eur_per_mwh + 4000 * each.reservation_eur for each in contracts
    )
    rounding = len(stages) * 0.1 * 180  # a tenth of a kW at the highest price
    assert -1e-6 <= float(cost) - least_cost(offers, stages) <= rounding
    for each in stages:
        inside = [c for c in contracts if c.point in each.points]
        assert (
            sum(-float(c.amount) * each.points[c.point].per_kw for c in inside)
            >= each.need_kw[START] - 1e-6
        )


def test_a_dearer_offer_wins_where_it_relieves_more():
    book = Book([offer(A, price=30), offer(B, price=50), offer(C, price=1)])
    assert bought(book, HandLight(stage({A: 0.5, B: 1}, 120))) == [(B, -100), (A, -40)]


def test_the_price_cap_is_per_unit_of_relief():
    book = Book([offer(A, price=600), offer(B, price=1000)])
    assert bought(book, HandLight(stage({A: 0.5, B: 1}, 150))) == [(B, -100)]


def test_a_need_that_rises_is_topped_up_but_not_for_crumbs():
    book = Book([offer(A, -500)])
    rounds = [bought(book, HandLight(stage({A: 1}, kw))) for kw in (200, 200, 201.5, 210, 150)]
    assert rounds == [[(A, -200)], [], [], [(A, -10)], []]


def test_no_kw_is_sold_twice():
    book = Book([offer(A, -100), buyer(-150)])
    contracts = match(book, HandLight(stage({A: 1}, 70)))
    assert [(each.buyer, each.amount) for each in contracts] == [("dso", -70), ("trader", -30)]
    assert match(book, HandLight(stage({A: 1}, 170))) == []


def test_a_point_is_not_sold_both_ways():
    up = buyer(50, id="up")
    book = Book([offer(A, -100), offer(A, 100, id="up"), buyer(-50), up])
    assert bought(book, HandLight()) == [(A, -50)]


@pytest.mark.parametrize(
    ("phase", "expected"),
    [
        ("green", ["trader"]),
        ("yellow", ["dso", "trader"]),
        ("unknown", []),
        ("red", []),
        ("black", []),
    ],
)
def test_who_trades_in_which_phase(phase, expected):
    light = HandLight(stage({A: 1}, 50, phase=phase))
    assert [each.buyer for each in match(Book([offer(A), buyer()]), light)] == expected


def test_a_standing_offer_is_blocked_in_the_violations_area_and_window_only():
    book = Book([offer(A, 100, slots=2), offer(B, 20, slots=2), buyer(150, end=START + 2 * SLOT)])
    contracts = match(book, HandLight(stage({A: 1}, 50)))
    assert [(each.point, each.start) for each in contracts] == [
        (B, START),
        (A, START + SLOT),
        (B, START + SLOT),
    ]


def test_a_remedy_for_one_violation_must_not_aggravate_another():
    light = HandLight(stage({A: 1, B: 1}, 50), stage({A: -1}, 10, id="v2", kind="import_overload"))
    assert bought(Book([offer(A, price=1), offer(B)]), light) == [(B, -50)]


def test_in_a_mesh_a_point_may_help_the_other_way():
    book = Book([offer(A, 100), offer(A, -100, price=1, id="down")])
    assert bought(book, HandLight(stage({A: -0.5}, 20))) == [(A, 40)]


def test_an_earlier_contract_that_aggravates_adds_to_the_need():
    book = Book([offer(A), contract(1, 30, point=B, buyer="trader")])
    assert bought(book, HandLight(stage({A: 1, B: 1}, 50))) == [(A, -80)]


def test_nothing_is_matched_after_the_gate():
    light = HandLight(stage({A: 1}, 50, 50))
    contracts = match(Book([offer(A, slots=2)]), light, START - timedelta(minutes=4))
    assert [each.start for each in contracts] == [START + SLOT]


def test_reactive_power_is_bought_for_voltage_alone():
    controlled = point(voltage_controller=True, nominal_v=400)
    records = [controlled, offer(A, product="voltage_support", **Q_OFFER), offer(B, **Q_OFFER)]
    effects = {A: (1, 0.5), B: (1, 0.25)}
    assert match(Book(records), HandLight(stage(effects, 110))) == []
    first, second = match(Book(records), HandLight(stage(effects, 110, kind="overvoltage")))
    assert (first.quantity, first.amount, second.amount, second.voltage) == ("q", -200, -40, None)
    assert (first.voltage.target_v, first.voltage.upper_percent) == (400, 3)


def test_cell_balancing_is_a_schedule_at_the_named_points():
    offers = [offer(key, price=price, product="cell_balancing") for key, price in ((A, 1), (B, 9))]
    wish = buyer("-12.34", product="cell_balancing", points=[B, C])
    (made,) = match(Book([*offers, offer(C, price=1), wish]), HandLight())
    assert (made.point, made.amount, made.called) == (B, Decimal("-12.34"), Decimal("-12.34"))


def test_calls_take_the_cheapest_relief_and_no_more_than_is_needed():
    dear = contract(1, called=False, price_eur_per_mwh=90)
    cheap = contract(2, called=False, point=B, price_eur_per_mwh=40)
    foreign = contract(3, called=False, point=C, price_eur_per_mwh=1, buyer="trader")
    needy = stage({A: 1, B: 0.5, C: 1}, 80)
    cover = Cover(Book([dear, cheap, foreign]), HandLight(needy), lambda _: 1.0)
    assert [(each.id, each.called) for each in dso.calls(cover, needy, NOW)] == [
        (2, -100),
        (1, -30),
    ]


@pytest.mark.parametrize(("phase", "stopped"), [("yellow", []), ("red", [2]), ("black", [1, 2])])
def test_red_stops_what_aggravates_and_black_all(phase, stopped):
    book = Book([contract(1), contract(2, 50, point=B), contract(3, 50, point=C)])
    light = HandLight(stage({A: 1, B: 1}, 50, phase=phase))
    assert [each.id for each in dso.stops(book, light, NOW)] == stopped


def test_the_automatic_request_follows_its_violation():
    book, first = Book(), stage({A: 1}, 100)
    steps = [
        [first],
        [stage({A: 1}, 103)],
        [stage({A: 1}, 103, 150)],
        [replace(first, phase="red")],
    ]
    seen = []
    for stages in steps:
        book.enter(new := list(dso.requests_to_record(SETTINGS, book, HandLight(*stages), NOW)))
        seen.append([(each.terms.relief_kw, each.withdrawn) for each in new])
    assert seen == [[(100, False)], [], [(150, False)], [(150, True)]]


@pytest.mark.parametrize(
    ("held", "price", "taken"),
    [
        ({}, 60, [(B, -200.0)]),
        ({}, 80, []),
        ({"called": True}, 60, []),
        ({"provider": "other"}, 60, []),
        ({"stage": "v2"}, 60, []),
    ],
)
def test_a_later_and_cheaper_offer_goes_before_an_own_uncalled_reservation(held, price, taken):
    own = contract(amount=-200, **{"called": False, "provider": "vpp"} | held)
    yellow = stage({A: 1.0, B: 1.0}, 200)
    book, light = Book([own, offer(B, -500, price)]), HandLight(yellow)
    assert bought(book, light) == taken
    assert bought(book, light) == []
    if taken:
        calls = dso.calls(Cover(book, light, lambda _: 1.0), yellow, NOW)
        assert [(each.point, each.called) for each in calls] == [(B, -200)]
