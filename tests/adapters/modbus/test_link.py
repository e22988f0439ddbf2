import pytest
from hypothesis import given
from hypothesis import strategies as st

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus import Link, ModbusDevice, parse_link


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("sunspec://inverter", Link("sunspec", "tcp", "inverter", 502, 1)),
        ("SunSpec://192.0.2.1:1502/126?base=0", Link("sunspec", "tcp", "192.0.2.1", 1502, 126, 0)),
        ("sunspec://[::1]/0?invert=1", Link("sunspec", "tcp", "::1", 502, 0, invert=True)),
        (
            "sunspec://inverter?meter=2&reenable=0",
            Link("sunspec", "tcp", "inverter", 502, meter=2, reenable=False),
        ),
        ("modbus+rtutcp://gateway:4001/7", Link("modbus", "rtutcp", "gateway", 4001, 7)),
        (
            "modbus+rtu:///dev/ttyUSB0?unit=3&baud=19200&parity=e",
            Link("modbus", "rtu", "/dev/ttyUSB0", 0, 3, baud=19200, parity="E"),
        ),
    ],
)
def test_links_are_read_and_written(text, link):
    assert parse_link(text) == link
    assert parse_link(str(link)) == link


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("192.0.2.1", "expected sunspec://"),
        ("sunspec+udp://host", "expected sunspec://"),
        ("sunspec://:502", "host is missing"),
        ("sunspec://a..b", "no host name"),
        ("sunspec://host:0", "port must be"),
        ("sunspec://host:http", "port must be"),
        ("sunspec://host/256", "unit must be"),
        ("sunspec://host/1?unit=2", "two different units"),
        ("sunspec+rtutcp://host:1/0", "unit must be a whole number from 1 to 247"),
        ("sunspec://host?baud=9600", "unknown option 'baud'"),
        ("modbus://host?base=0", "unknown option 'base'"),
        ("sunspec://host?base=70000", "base must be"),
        ("sunspec://host?meter=0", "meter must be"),
        ("sunspec+rtu://", "name the serial device"),
        ("sunspec+rtu:///dev/line?parity=X", "parity must be"),
    ],
)
def test_a_wrong_link_names_its_fault(text, cause):
    with pytest.raises(BadInputError, match=cause):
        parse_link(text)


def test_a_password_is_refused_and_not_repeated():
    with pytest.raises(BadInputError) as error:
        parse_link("sunspec://user:hunter2@host/1")
    assert "hunter2" not in str(error.value)


@given(st.sampled_from(["sunspec://", "modbus+rtu://"]), st.text("a1²:/?=&[]%. unit"))
def test_any_text_is_a_link_that_reads_back_or_a_clear_error(scheme, rest):
    try:
        link = parse_link(scheme + rest)
    except BadInputError:
        return
    assert parse_link(str(link)) == link


def test_a_plain_modbus_device_needs_a_register_map():
    with pytest.raises(BadInputError, match="pump: a modbus:// link needs a register map"):
        ModbusDevice("pump", "load", parse_link("modbus://host"), 10)
