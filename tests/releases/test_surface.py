"""All that a release has offered is still there. More may be offered, but no more demanded."""

import pytest

from tests.releases import surface
from tests.releases.client import RELEASES, read, running, unpack
from tests.releases.shapes import differences, losses, shape_of

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def broken_terms(old, new):
    gone = [f"{each} is gone" for each in old["offers"] if each not in new["offers"]]
    # What is required within a new, optional part binds no earlier program.
    known = {"", "body", *old["offers"]}
    added = (each for each in new["needs"] if each not in old["needs"])
    return gone + [f"{each} is required" for each in added if each.rpartition(".")[0] in known]


def broken(old, new):
    return [
        f"{name}: {fault}"
        for name, terms in old.items()
        for fault in (broken_terms(terms, new[name]) if name in new else ["it is gone"])
    ]


@each_release
def test_commands_keep_their_options(release):
    assert broken(read(release / "surface.json")["options"], surface.options()) == []


@each_release
@pytest.mark.parametrize(
    "kind", ["commands", pytest.param("slow_commands", marks=pytest.mark.study)]
)
def test_commands_keep_their_json_keys(release, kind, tmp_path):
    printed = surface.printed(unpack(release, tmp_path), kind)
    assert losses(read(release / "surface.json")[kind], printed) == []


@each_release
def test_files_and_messages_keep_their_keys(release):
    """A table's class may be renamed or moved, so any that takes the same keys will do."""
    present = surface.tables().values()
    nearest = {
        name: min((broken_terms(terms, each) for each in present), key=len)
        for name, terms in read(release / "surface.json")["tables"].items()
    }
    assert {name: faults for name, faults in nearest.items() if faults} == {}


@each_release
def test_alarm_keys_and_documented_imports_stay(release):
    present = surface.names()
    for kind, names in read(release / "surface.json")["names"].items():
        assert set(names) - set(present[kind]) == set()


@each_release
async def test_routes_topics_and_metrics_stay(release, tmp_path):
    pinned = read(release / "surface.json")
    async with running(unpack(release, tmp_path)) as client:
        await client.stored()
        present = await surface.of_daemon(client)
    faults = broken(pinned["routes"], present["routes"])
    for part in ("answers", "topics", "metrics", "others"):
        faults += losses(pinned[part], present[part], part)
    assert not faults, "\n".join(faults)


def test_the_comparisons_allow_additions_and_nothing_else():
    old = {"id": "a", "slots": [{"p_kw": 1, "note": None}, {"p_kw": 2.5, "note": "x"}]}
    more = old | {"slots": [{"p_kw": 0}, *(each | {"new": 1} for each in old["slots"])], "new": 1}
    assert (losses(shape_of(old), shape_of(more)), differences(old, more)) == ([], [])
    for slots in ([{"p_kw": 1}], [{"p_kw": "1", "note": None}], [], None):
        assert losses(shape_of(old), shape_of(old | {"slots": slots}))
        assert differences(old, old | {"slots": slots})
    assert differences(old, old | {"slots": old["slots"][::-1]})
    terms = {"offers": ["body", "body.id"], "needs": []}
    assert broken_terms(terms, {"offers": ["body"], "needs": ["body.pin"]}) == [
        "body.id is gone",
        "body.pin is required",
    ]
