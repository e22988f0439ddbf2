"""Reading pandapower's files without pandapower."""

import io
import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest

from leitwarte.features.grid.source import load_network
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.grids import as_pandapower, from_pandapower, parse_grid, read_grid
from tests.support import grids


def document(net=None):
    return json.loads(pp.to_json(net or grids.area_net()))


def parse(content):
    return parse_grid(json.dumps(content).encode(), "grid.json")


def frame(columns, index, data):
    table = json.dumps({"columns": columns, "index": index, "data": data})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table}


def test_a_net_survives_the_way_through_tables():
    net = grids.mixed_net()
    rebuilt = as_pandapower(parse(document(net)))
    assert (rebuilt.f_hz, rebuilt.sn_mva) == (60, 7)
    expected = grids.run_pandapower(net).res_bus.sort_index().to_numpy()
    assert grids.run_pandapower(rebuilt).res_bus.sort_index().to_numpy() == pytest.approx(expected)


def test_the_layout_of_version_2():
    content = document(grids.mixed_net())
    net = content["_object"]
    for table, old, new, value in (
        ("trafo", "tap_phase_shifter", "tap_changer_type", False),
        ("load", "const_z_percent", "const_z_p_percent", 0),
    ):
        split = json.loads(net[table]["_object"])
        at = split["columns"].index(new)
        split["columns"][at] = old
        for row in split["data"]:
            row[at] = value
        net[table] = frame(**split)
    net["bus_geodata"] = frame(["x", "y", "coords"], [41], [[8.5, 49.9, None]])
    net["sn_mva"] = {"_module": "numpy", "_class": "int64", "_object": "7"}
    content["_object"] = json.dumps(net)
    tables = parse(content)
    assert tables.tables["trafo"]["tap_changer_type"] == ["Ratio", "Ratio"]
    buses = tables.tables["bus"]
    assert (buses["x"][buses["index"].index(41)], buses["x"].count(None)) == (8.5, 9)
    expected = grids.run_pandapower(grids.mixed_net()).res_bus.vm_pu.to_dict()
    found = grids.run_pandapower(as_pandapower(tables)).res_bus.vm_pu.to_dict()
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("name", ["mv_oberrhein.json", "power_system_test_case_jsons/case57.json"])
def test_files_from_earlier_versions_mean_what_pandapower_makes_of_them(name):
    path = Path(pp.networks.__file__).parent / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = grids.run_pandapower(pp.from_json(str(path))).res_bus.vm_pu
    found = grids.run_pandapower(as_pandapower(read_grid(path))).res_bus.vm_pu
    assert found.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_survive_other_encodings(encoding):
    text = json.dumps(document()).replace("SS1", "Süd")
    buses = parse_grid(text.encode(encoding), "grid.json").tables["bus"]
    assert (buses["name"][1], buses["x"][2], buses["y"][2]) == ("Süd", -1, -1)


def test_json_builds_no_objects(tmp_path):
    marker = tmp_path / "made"
    order = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    content = document()
    content["_object"] |= {
        "name": order,
        "controller": frame(["object"], [0], [[order]]),
        "sgen": frame(["name", "bus"], [0], [[order, 1]]),
    }
    tables = parse(content)
    assert not marker.exists()
    assert tables.tables["sgen"]["name"] == [None]
    assert tables.left_out == ("controller: 1 row left out, as objects are not loaded",)


def test_a_table_cannot_point_to_another_file(tmp_path):
    content = document()
    (tmp_path / "bus.json").write_text(content["_object"]["bus"]["_object"])
    content["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    with pytest.raises(BadInputError, match="table bus"):
        parse(content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps({"bus": 1}), "is a pickle"),
        (pickle.dumps({"bus": 1}, protocol=0), "is a pickle"),
        (b"", "is empty"),
        (b"bus,vn_kv\n0,20\n", "neither JSON nor an Excel workbook"),
        (b'{"bus":\n{"columns": [', "line 2: is no valid JSON"),
        (b'{"a":' + b"[" * 100_000, "nested too deeply"),
        (b'{"type": "FeatureCollection"}', "has no table of buses"),
        (b'{"bus": 7}', "table bus: is no table"),
        (b'{"bus": {"columns": ["a"], "index": [4], "data": [[]]}}', "row 4 does not have 1"),
        (b'{"bus": {"vn_kv": {"0": 20}}, "load": {"p_kw": {"0": 1}}}', "pandapower 1"),
        (b'{"bus": {"vn_kv": {"0": 20}}, "f_hz": 0}', "f_hz must be a positive number"),
        (b"PK\x03\x04 broken", "grid.json"),
    ],
    ids=range(12),
)
def test_other_content_is_refused_with_its_cause(content, cause):
    with pytest.raises(BadInputError, match=cause):
        parse_grid(content, "grid.json")


def test_a_workbook_may_have_titles_gaps_and_hidden_sheets(tmp_path):
    path = grids.write_excel(grids.area_net(), tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(path)
    book["switch"].sheet_state = "hidden"
    book["line"]["B1"] = " Name"
    book["line"].insert_rows(3)
    book["bus"].insert_rows(1, 2)
    book["bus"]["A1"] = "Buses as of May"
    book.save(content := io.BytesIO())
    assert parse_grid(content.getvalue(), "edited.xlsx") == read_grid(path)
    assert read_grid(path).tables["switch"]["closed"] == [False]


def test_reading_a_file_imports_no_pandapower(tmp_path):
    path = grids.write_json(grids.area_net(), tmp_path / "grid.json")
    script = (
        "import pathlib, sys; from leitwarte.features.grid.source import load_network;"
        "load_network(pathlib.Path(sys.argv[1])); sys.exit('pandapower' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 0


def test_a_model_is_read_again_only_when_its_file_changes(tmp_path):
    path = grids.write_json(grids.area_net(), tmp_path / "grid.json")
    assert load_network(path) is load_network(path)
    assert len(load_network(grids.write_json(grids.reference_net(), path)).bus_ids) == 12
    path.unlink()
    with pytest.raises(BadInputError, match="no such file"):
        load_network(path)


def test_simbench_gives_its_own_grid_with_taps_that_work():
    import simbench

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    net.trafo["tap_changer_type"] = "Ratio"
    assert grids.simbench_tables("1-LV-rural1--0-sw") == from_pandapower(net)


def test_simbench_suggests_a_code_or_its_installation(monkeypatch):
    with pytest.raises(BadInputError, match='the nearest is "1-MV-rural--0-sw"'):
        read_grid("1-MV-rural-0-sw")
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(BadInputError, match="pip install"):
        read_grid("1-MV-rural--0-sw")
