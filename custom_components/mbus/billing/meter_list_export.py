"""Export of a bus's meter list, which also serves as an installer's handover sheet."""

from ..coordinator import MBusCoordinator
from ..core.meter_state import MeterState
from ..history.assignments import MeterRole
from ..history.display_readings import TotalReadings
from ..registry.assignment_dates import get_energy_ratio
from ..registry.translations import Translations
from ..totals.billing import select_billing_totals
from .csv_format import encode_cell
from .meter_index import MeterIndex, get_listed_interval
from .readings_at_date import async_get_listings, get_reading_time

# Each row uses the separator that spreadsheets in that language expect. An import
# ignores the columns after "Valid from".
_HEADER_ROWS = {
    "en": "ID,Name,Area,Main meter,Interval (s),Calibrated until,Ratio,Role,Valid from,"
    "Address,Model,Reading,Unit,Read on",
    "de": "ID;Name;Bereich;Hauptzähler;Intervall (s);Geeicht bis;Wandlerfaktor;Rolle;"
    "Gültig ab;Adresse;Modell;Zählerstand;Einheit;Abgelesen am",
    "fr": "ID;Nom;Pièce;Compteur principal;Intervalle (s);Étalonné jusqu'au;Rapport;"
    "Rôle;Valable à partir du;Adresse;Modèle;Index;Unité;Relevé le",
}
_ROLE_CELLS = {
    "de": dict(zip(MeterRole, ("Verbrauch", "Netz", "Erzeugung"), strict=True)),
    "fr": dict(zip(MeterRole, ("Consommation", "Réseau", "Production"), strict=True)),
}


async def async_export_meter_list(bus: MBusCoordinator, language: str) -> str:
    """Return the meters of `bus` as CSV, with headers in `language`.

    The result contains no keys, and importing it changes nothing.
    """
    translations = await Translations.async_load(bus.hass, language)
    listings = await async_get_listings(
        bus.hass, bus.source, bus.startup, None, may_read=False
    )
    readings = {
        meter.id: listing.readings
        for meter, listing in listings
        if listing.is_installed
    }
    header = _HEADER_ROWS.get(language[:2], _HEADER_ROWS["en"])
    separator, meter_index, lines = header[len("ID")], MeterIndex(bus), [header]
    for key, (_, meter, _, area) in meter_index.bus_meters.items():
        building = meter.settings.building
        main_id = building.main_meter or ""
        interval = get_listed_interval(meter.settings)
        texts = (
            meter_index.get_label(key),
            meter.name,
            area.name if area else "",
            meter_index.get_label(main_id, all_buses=True)
            if main_id in meter_index.meters
            else "",
            "" if interval is None else str(interval),
        )
        expiry = str(building.calibrated_until or "")
        ratio = get_energy_ratio(meter.settings)
        role = _ROLE_CELLS.get(language[:2], {}).get(
            building.role, building.role.capitalize()
        )
        dated_cells = (
            "" if ratio == 1 else encode_cell(str(ratio)),
            role if meter.medium == "electricity" else "",
            "",
        )
        address, model = meter.settings.primary_address, meter.catalog.model
        cells = (
            *map(encode_cell, texts),
            expiry,
            *dated_cells,
            "" if address is None else str(address),
            encode_cell(translations.get_full_model_name(model)) if model else "",
            *_build_reading_cells(meter, readings.get(meter.id, {}), separator),
        )
        lines.append(separator.join(cells))
    return "".join(f"{line}\r\n" for line in lines)


def _build_reading_cells(
    meter: MeterState, readings: TotalReadings, separator: str
) -> tuple[str, str, str]:
    """Return the display value, unit and date of the main total in `readings`."""
    totals = (total for key, total in meter.catalog.totals.items() if key in readings)
    if not (billed_totals := select_billing_totals(totals, meter.medium)):
        return "", "", ""
    reading = readings[billed_totals[0].key]
    return (
        f"{reading.value:zf}".replace(".", "." if separator == "," else ","),
        encode_cell(reading.unit or ""),
        str(get_reading_time(reading.timestamp, reading.source).date()),
    )
