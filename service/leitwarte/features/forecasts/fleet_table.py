"""Reads the table of power stations behind the merit order."""

from pydantic import ValidationError

from leitwarte.forecast.merit_order import MeritOrder, Station
from leitwarte.model.errors import InputError
from leitwarte.model.forecast_settings import MeritOrderSettings
from leitwarte.model.site import Site
from leitwarte.model.site_file import describe_faults, nearest
from leitwarte_adapters.files import read_records

_COLUMNS = set(Station.model_fields)
_NUMBER_COLUMNS = _COLUMNS - {"name", "zone", "type"}
_FAULTS_SHOWN = 20


def load_merit_order(site: Site) -> MeritOrder | None:
    """None where the site has no `[merit_order]`."""
    if site.merit_order is None:
        return None
    return MeritOrder(site.merit_order, read_fleet(site.merit_order))


def read_fleet(settings: MeritOrderSettings) -> list[Station]:
    """Published tables have many more columns. Only one that looks misspelt is a fault."""
    path, stations = settings.fleet, []
    records = read_records(path, "name", _NUMBER_COLUMNS)
    titles = {title for record in records for title in record.cells}
    faults = [
        f"{path}: unknown column {title!r}{hint}"
        for title in sorted(titles - _COLUMNS)
        if (hint := nearest(title, _NUMBER_COLUMNS - titles))
    ]
    if faults:
        raise InputError(*faults)
    zones = {*settings.zones, *(zone.like for zone in settings.zones.values() if zone.like)}
    for record in records:
        cells = {key: cell for key, cell in record.cells.items() if key in _COLUMNS}
        place = f"{path}, line {record.line}: {cells.get('name', '?')}"
        try:
            station = Station.model_validate({"zone": settings.zone} | cells)
        except ValidationError as error:
            faults += describe_faults(error, Station, place)
            continue
        zone = next((each for each in zones if each.lower() == station.zone.lower()), None)
        if zone is None:
            faults.append(f"{place}.zone: there is no [merit_order.zones.{station.zone}]")
        stations.append(station.model_copy(update={"zone": zone, "type": station.type.lower()}))
    if len(faults) > _FAULTS_SHOWN:
        faults[_FAULTS_SHOWN:] = [f"{path}: and {len(faults) - _FAULTS_SHOWN} more faults"]
    if faults or not stations:
        raise InputError(*faults or [f"{path}: there is no station below the header"])
    return stations
