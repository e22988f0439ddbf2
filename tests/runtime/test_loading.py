"""Site files and inventories as people write them."""

import pytest

from leitwarte.kernel.loading import load_site
from leitwarte.model.errors import InputError
from tests.support.sites import write_site


def test_columns_of_remarks_are_ignored(tmp_path):
    inventory = "id;kind;rated_kw;Remarks;Bemerkung\nb;biomass;500;new;neu"
    (tmp_path / "assets.csv").write_text(inventory)
    site = load_site(write_site(tmp_path, site={"inventory": "assets.csv"}))
    assert site.assets["b"].rated_kw == 500


def test_a_no_break_space_is_named_as_the_cause(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\nname =\xa0"a"', encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*no-break space"):
        load_site(tmp_path / "site.toml")
