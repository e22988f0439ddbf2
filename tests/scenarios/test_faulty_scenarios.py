"""A wrong scenario is refused before anything runs, with every fault."""

import pytest

from leitwarte.bench.hil import Options
from leitwarte.bench.hil.reading import read_trial
from leitwarte.model.errors import InputError

HEAD = 'duration = "1m"\n'
EXPECT = 'expect = [{ value = "pv-1.p_kw", at_least = 0 }]\n'
REAL = 'devices.pv-1.real = "sunspec://127.0.0.1:1/1"\nsettings.site.mode = "observe"\n'


@pytest.fixture
def faults(write, tmp_path):
    def faults(text, **options):
        path = write(text)
        with pytest.raises(InputError) as raised:
            read_trial(path, Options(**options), tmp_path)
        return [fault.removeprefix(f"{path}: ") for fault in raised.value.faults]

    return faults


def test_names_in_the_grid_and_in_alarms_are_checked(faults):
    assert faults("""
        duration = "1m"
        grid = true
        events = [
            { at = "5s", kind = "background_load", bus = "Old Twon", add_kw = 1 },
            { at = "5s", kind = "background_load", bus = "Depot", factor = 2 },
            { at = "5s", kind = "switching", open = ["bus:1", "switch:9"] },
            { at = "5s", kind = "request", path = "grid", body = "${soon}" },
        ]
        expect = [
            { value = "line:0.u_pu", at_most = 0 },
            { value = "alarm.feed:dayahed.raised", equals = 0 },
            { value = "alarm.silent:pv-1.raised", equals = 0 },
            { value = "answer:offer#id", equals = 0 },
            { reversals_of = "daemon.phase", equals = "red" },
        ]
    """) == [
        "events[1].bus: the grid has no bus:Old Twon; did you mean Old Town?",
        "events[2].factor: bus Depot has no background load to multiply",
        "events[3].open: 'bus:1' must be switch:ID or line:ID or trafo:ID or trafo3w:ID, "
        "with an index or a name",
        "events[3].open: the grid has no switch:9",
        "events[4].body: ${soon}: must be like ${now}, ${start+15m} or ${REQUEST#id}",
        "expect[1].value: a line has no value 'u_pu'; use one of loading_percent, p_kw, q_kvar",
        "expect[2].value: the run has no series 'dayahed'; did you mean day_ahead?",
        "expect[3].value: the alarm silent has nothing after a colon",
        "expect[4].value: there is no request 'offer'; use one of request",
        "expect[5].reversals_of: does not fit daemon.phase, which is text",
    ]


def test_one_fault_hides_no_other(faults):
    assert faults("""
        duration = "1m"
        sede = 3
        broker = "rabbit"
        devices.pv-2.noise = 0.1
        events = [
            { at = 5, kind = "outage", name = "trip" },
            { at = "5s", kind = "cloud_frnot" },
            { at = "5s", kind = "outage", device = "wind1" },
        ]
        expect = [
            { after = "trip", value = "pv-1.p_kw", at_most = 0 },
            { value = "pv-1.pkw", at_most = 0 },
        ]
    """) == [
        "sede: unknown key; did you mean seed?",
        "broker: must be 'builtin' or 'mosquitto' (got 'rabbit')",
        'events[1].at: must be a time with its unit, such as "90s", "15m" or "1h30m"',
        "events[2].kind: 'cloud_frnot' is unknown; did you mean cloud_front?",
        "devices.pv-2: the site has no such device; did you mean pv-1?",
        "events[3].device: there is no 'wind1'; did you mean wind-1?",
        "expect[2].value: a device has no value 'pkw'; did you mean p_kw?",
    ]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("start = 2026-06-15", "start: must be a date and time"),
        ('site = "nowhere.toml"', "nowhere.toml"),
        ('only = ["pv-1", "pv-3"]', "only: there is no device 'pv-3'"),
        ('replay = "readings"', "replay: needs a site and a start"),
        ("events = 3", "events: write each entry under [[events]]"),
        ("settings.site.cylce_s = 2", "settings.site.cylce_s: unknown key; did you mean cycle_s?"),
        ('settings.site.state_dir = "/"', "settings.site.state_dir: the bench sets this itself"),
        ('settings.influxdb.bucket = "b"', "settings.influxdb: the bench sets this itself"),
        ("settings.site = 3", "settings.site: must be a table"),
        ("settings.assets = []", "settings.assets: write each under [settings.assets.ID]"),
        ("settings.assets.pv-1.limit_kw = 9000", "settings.assets[pv-1].limit_kw: must not be"),
        ('devices.pv-1.real = "http://x"', "devices.pv-1.real: link 'http://x'"),
        ("devices.pv-1 = { real = true, deaf = true }", "devices.pv-1: is real, so deaf cannot"),
        ("devices.pv-1.soc = 0.5", "devices.pv-1.soc: is not for a pv"),
        ('devices.pv-1.real = "sunspec://127.0.0.1:1/1"', "Add --allow-writes"),
    ],
)
def test_a_wrong_setup(faults, text, fault):
    (found,) = faults(HEAD + EXPECT + text)
    assert fault in found


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ('at = "2m", kind = "outage"', "at: is after the end"),
        ('at = "-1s", kind = "outage"', "at: must not be negative"),
        ('at = "1s", kind = "outage", fro = "1s"', "fro: unknown key; did you mean for?"),
        ('at = "1s", kind = "outage", device = "connection"', "device: connection is a meter"),
        ('at = "1s", kind = "cloud_front", device = "wind-1"', "device: wind-1 is not pv"),
        ('at = "1s", kind = "reordered_messages", device = "pv-1"', "device: pv-1 is not on MQTT"),
        ('at = "1s", kind = "override", device = "pv-1", p_kw = -5', "p_kw: pv-1 can do 0 to 2500"),
        ('at = "1s", kind = "database_down"', 'kind: needs database = "influxdb"'),
        ('at = "1s", kind = "prices_late"', 'kind: needs prices = "entsoe"'),
        ('at = "1s", kind = "new_forecast", series = "son", factor = 1', "series: there is no"),
        ('at = "50s", kind = "step", device = "pv-1", for = "20s"', "for: must end within"),
    ],
)
def test_a_wrong_event(faults, keys, fault):
    (found,) = faults(f"{HEAD}{EXPECT}events = [{{ {keys} }}]")
    assert found.startswith(f"events[1].{fault}")


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ('kind = "link_loss", device = "pv-1"', "pv-1 is real"),
        ('kind = "clock_jump", by = "1h"', "time is real"),
        ('kind = "disk_full"', "not with a real device"),
    ],
)
def test_what_cannot_be_done_to_a_real_device(faults, keys, fault):
    (found,) = faults(f'{HEAD}{EXPECT}{REAL}events = [{{ at = "1s", {keys} }}]')
    assert fault in found


def test_a_simulated_device_may_not_share_a_topic_with_a_real_one(faults):
    shared = (f'settings.assets.{key}.setpoint.topic = "gate"\n' for key in ("wind-1", "biomass-1"))
    text = f'{HEAD}{EXPECT}devices.wind-1.real = "mqtt"\n{"".join(shared)}'
    assert faults(text, allow_writes=True) == [
        "devices: biomass-1 cannot be simulated on a topic of a real device"
    ]


def test_events_that_get_in_each_others_way(faults):
    assert faults(f"""{HEAD}{EXPECT}
        events = [
            {{ at = "1s", kind = "daemon_killed", for = "10s" }},
            {{ at = "5s", kind = "solver_crash" }},
            {{ at = "10s", kind = "daemon_stopped" }},
        ]
    """) == [
        "events[2].at: the daemon is down then, and this event needs it",
        "events[3].at: overlaps events[1], and both are about the daemon",
    ]


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ('value = "pv-1.p_kw"', ": needs at_most, at_least, equals or contains"),
        ("at_most = 1", ": needs either value or change_in"),
        ('value = "pv-1.p_kw", at_most = 1, at_least = 2', ": at_least is above at_most"),
        ('value = "pv-1.p_kw", equals = nan', ".equals: must be a number"),
        ('value = "pv-1.quality", at_most = 1', ".at_most: does not fit pv-1.quality"),
        ('value = "pv-1.p_kw", equals = true', ".equals: does not fit pv-1.p_kw"),
        ('value = "alarm.brokr.active", equals = false', ".value: there is no alarm 'brokr'"),
        ('value = "pv-9.p_kw", equals = 0', ".value: there is no value 'pv-9.p_kw'"),
        ('value = "pv-1.p_kw", equals = 0, after = "trap"', ".after: 'trap' is neither"),
        ('value = "pv-1.p_kw", equals = 0, after = "trip.end"', ".after: trip has no end"),
        ('value = "pv-1.p_kw", equals = 0, after = "2m"', ".after: is outside the run"),
        ('value = "pv-1.p_kw", equals = 0, after = "trip", for = "1m"', ".for: reaches past"),
    ],
)
def test_a_wrong_expectation(faults, keys, fault):
    event = 'events = [{ at = "1s", kind = "outage", name = "trip" }]'
    (found,) = faults(f"{HEAD}{event}\nexpect = [{{ {keys} }}]")
    assert found.startswith(f"expect[1]{fault}")


def test_a_scenario_must_expect_something(faults):
    assert faults(HEAD) == ["expect: there is no [[expect]], so nothing would be judged"]


def test_on_a_site_of_ones_own_the_device_must_be_named(write, tmp_path):
    site = write('[site]\nname = "yard"', "site.toml")
    with pytest.raises(InputError, match="name the device with --device"):
        read_trial("commissioning", Options(site, allow_writes=True), tmp_path)
