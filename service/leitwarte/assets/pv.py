"""A PV plant, part of which may be on homes with a battery."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from leitwarte.assets.renewable import Renewable
from leitwarte.model.capabilities import CallOrder, HomeStorage
from leitwarte.model.fields import Number, Positive, Share
from leitwarte.model.settings import SeriesSettings


class Pv(Renewable):
    weather = "sun"
    call_order = CallOrder.SUN

    tilt_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    peak_kw: Positive | None = None
    home_storage_share: Share = 0.0
    """The part of the rating that is on homes with a battery."""
    home_load: str | None = None
    """The series of those homes' load."""
    home_load_kw: Positive | None = None
    """Scales that series, as rated_kw scales a forecast."""

    @property
    def home_storage(self) -> HomeStorage | None:
        if not self.home_storage_share or self.home_load is None:
            return None
        return HomeStorage(self.home_storage_share, self.home_load, self.home_load_kw)

    def other_series(self) -> Mapping[str, str]:
        return {} if self.home_load is None else {"home_load": self.home_load}

    def series_faults(self, series: Mapping[str, SeriesSettings]) -> Iterator[str]:
        if bool(self.home_storage_share) != (self.home_load is not None):
            yield "home_load: it and a home_storage_share above 0 go together"
        elif self.home_load and self.home_load in series:
            scaled = series[self.home_load].capacity_kw is not None
            if scaled != (self.home_load_kw is not None):
                yield f"home_load_kw: it and capacity_kw in series.{self.home_load} go together"


KIND = Pv
