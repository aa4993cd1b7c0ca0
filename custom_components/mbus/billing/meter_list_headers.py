"""The names that a meter list's columns and roles have, in three languages."""

from collections.abc import Iterable
from enum import StrEnum
import re

from ..history.assignments import MeterRole
from ..registry.input_parsing import (
    SECONDS_PER_UNIT,
    fold_text,
)
from .csv_format import (
    REPLACEMENT_CHARACTER,
)


class ListColumn(StrEnum):
    """The columns that a meter list can have."""

    ID = "id"
    NAME = "name"
    AREA = "area"
    BUILDING = "building"
    MAIN_METER = "main_meter"
    INTERVAL = "interval"
    KEY = "key"
    CALIBRATED_UNTIL = "calibrated_until"
    RATIO = "ratio"
    ROLE = "role"
    VALID_FROM = "valid_from"


# Per column: the unambiguous headers, then the fallbacks in order of preference.
# Example: beside "Flat", "Room" is ignored.
_HEADERS = {
    ListColumn.ID: (
        "ID, meter ID, M-Bus ID, device ID, serial number, serial, S/N, meter number, "
        "meter serial number, identification number, Zählernummer, Zähler-ID, "
        "Seriennummer, Identnummer, ID-Nummer, Identifikationsnummer, identifiant, "
        "numéro de série, numéro de compteur, ID compteur",
        "secondary address, Sekundäradresse, adresse secondaire, Sek.-Adr., "
        "Sek.-Adresse, Sekundäradr., sec. addr., sec. address, secondary addr., "
        "adr. sec., adr. secondaire, Serien-Nr., Ser.-Nr., device number, "
        "Gerätenummer, Geräte-ID, fabrication number, Fabriknummer, "
        "Fabrikationsnummer, matricule, meter, Zähler, compteur",
    ),
    ListColumn.NAME: (
        "name, meter name, device name, Zählername, Gerätename, nom, nom du compteur",
        "Zählerbezeichnung, Gerätebezeichnung, meter label, meter description, "
        "Bezeichnung, désignation, libellé, label, title, description, Beschreibung",
    ),
    ListColumn.AREA: (
        "area, flat, apartment, Bereich, Wohnung, Wohneinheit, Nutzeinheit, "
        "appartement, logement, zone",
        "flat number, apartment number, apt, Wohnungsnummer, Whg, Whg-Nr, WE, "
        "numéro d'appartement, numéro de logement, appt, lot, Wohnung Nr., WE-Nr., "
        "Wohnungsbezeichnung, Wohnungsname, Wohnung Name, Wohnung Bezeichnung, "
        "flat name, apartment name, Nutzungseinheit, Mieteinheit, dwelling, "
        "unit number, pièce, unit, Einheit, unité, room, Raum, "
        "location, Standort, Einbauort, Lage, emplacement",
    ),
    ListColumn.BUILDING: (
        "building",
        "house, Haus, Gebäude, bâtiment, immeuble, maison, building number, "
        "house number, Hausnummer, Gebäudenummer, Hausbezeichnung, block, Aufgang, "
        "entrance, Eingang, street, Straße, rue, Anschrift, address, Adresse, "
        "property, Liegenschaft, Objekt",
    ),
    ListColumn.MAIN_METER: (
        "main meter, main meter ID, main meter number, parent meter, upstream meter, "
        "Hauptzähler, Hauptzählernummer, Hauptzähler-ID, übergeordneter Zähler, "
        "compteur principal, compteur général",
        "sub-meter of, Unterzähler von, sous-compteur de, main, parent, upstream",
    ),
    ListColumn.INTERVAL: (
        "interval, polling interval, poll interval, readout interval, Intervall, "
        "Abfrageintervall, Ausleseintervall, intervalle, intervalle de relevé, "
        "intervalle d'interrogation, intervalle de lecture",
        "polling, Abfrage",
    ),
    ListColumn.KEY: (
        "key, AES key, AES-128 key, encryption key, decryption key, Schlüssel, "
        "AES-Schlüssel, clé, clef, clé AES, clé de chiffrement",
        "AES, AES-128",
    ),
    ListColumn.CALIBRATED_UNTIL: (
        "calibrated until, calibration due, calibration expiry, "
        "calibration valid until, geeicht bis, Eichfrist, Eichfrist bis, Eichende, "
        "Eichgültigkeit, Eichung bis, Eichung gültig bis, Eichablauf, "
        "étalonné jusqu'au, étalonné jusqu'à, étalonné jusqu'en, vérifié jusqu'au, "
        "fin d'étalonnage",
        "valid until, gültig bis, valable jusqu'au, fin de validité, expiry, "
        "expiry date, expires, Ablauf, échéance",
    ),
    ListColumn.RATIO: (
        "ratio, transformer factor, Wandlerfaktor, rapport",
        "transformer ratio, multiplier, multiplication factor, CT factor, CT ratio, "
        "current transformer ratio, current ratio, Wandlerkonstante, Multiplikator, "
        "Zählerfaktor, Wandlerverhältnis, Stromwandlerverhältnis, Stromwandlerfaktor, "
        "Übersetzungsverhältnis, Wandlerübersetzung, Übersetzung, "
        "coefficient de lecture, coefficient multiplicateur, multiplicateur, "
        "rapport de transformation, rapport TC, rapport de courant, "
        "current transformer, CT, Stromwandler, Wandler, TC, factor, Faktor, facteur",
    ),
    ListColumn.ROLE: (
        "role, meter role, Rolle, Zählerrolle, rôle du compteur",
        "meter function, Zählerfunktion, fonction du compteur",
    ),
    ListColumn.VALID_FROM: (
        "valid from, gültig ab, valable à partir du, valide à partir du",
        "valid since, effective from, effective date, applies from, gültig seit, "
        "gültig von, gilt ab, wirksam ab, Gültigkeitsbeginn, valable dès le, "
        "valable depuis, valable depuis le, valable du, date d'effet, "
        "début de validité, à partir du",
    ),
}
# "Bezug" and "Einspeisung" are missing, since meters of any role count those.
_ROLE_NAMES = {
    MeterRole.CONSUMPTION: "consumption, consumer, load, tenant, sub-meter, Verbrauch, "
    "Verbraucher, Verbrauchszähler, Unterzähler, Mieter, consommation, consommateur, "
    "sous-compteur, locataire",
    MeterRole.GRID: "grid, grid connection, grid meter, mains, utility, Netz, "
    "Netzanschluss, Netzbezug, Netzzähler, Hausanschluss, EVU, réseau, "
    "raccordement au réseau",
    MeterRole.PRODUCTION: "production, generation, PV, solar, solar PV, photovoltaic, "
    "CHP, Erzeugung, Erzeuger, Erzeugungszähler, Produktion, Photovoltaik, PV-Anlage, "
    "PV-Erzeugung, BHKW, solaire, photovoltaïque",
}
# "Unit" is a flat unless it has m³, and "Address" a building unless it has a number.
_CONTRADICTING_CELLS = {
    **dict.fromkeys(
        ("unit", "einheit", "unite"),
        re.compile(
            r"[kmg]?(?:wh|varh|vah|cal|btu)|[kmg]j|m\^?3|cbm|lit[er]+s?|hca|l|kg"
        ),
    ),
    **dict.fromkeys(("address", "adresse"), re.compile(r"[\da-fhx\W]+")),
}
_MAX_HEADER_LENGTH = 60
_BRACKETS = re.compile(r"[(\[].*[)\]]")
_UNIT_SUFFIX = re.compile(rf"\W+(?:(?:in|en) )?({'|'.join(SECONDS_PER_UNIT)})s?\W*$")
_HEADER_SUBSTITUTIONS = (
    (
        rf"nummer|\b(?:number|numero|num|no|n{REPLACEMENT_CHARACTER}*)(?![\w{REPLACEMENT_CHARACTER}])|#",
        "nr",
    ),
    (
        rf"\b(?:de|du|d')(?![\w{REPLACEMENT_CHARACTER}])|\bd['\u2019]|[^a-z0-9{REPLACEMENT_CHARACTER}]",
        "",
    ),
    (r"(?<=[aou])e", ""),
)


def _normalize_header(header: str) -> str:
    """Return the lookup key of `header`: "Zähler-Nr." equals "ZAEHLERNUMMER"."""
    header = fold_text(header).replace("_", " ")
    for pattern, replacement in _HEADER_SUBSTITUTIONS:
        header = re.sub(pattern, replacement, header)
    return header


_COLUMNS_BY_HEADER = {
    _normalize_header(header): (column, rank)
    for column, (preferred, fallbacks) in _HEADERS.items()
    for rank, headers in enumerate([preferred, *fallbacks.split(", ")])
    for header in headers.split(", ")
}
_ROLES_BY_NAME = {
    _normalize_header(name): role
    for role, names in _ROLE_NAMES.items()
    for name in names.split(", ")
}


def identify_column(header: str) -> tuple[ListColumn, int] | None:
    """Return the column that `header` names and its rank (0 is best), or None."""
    if len(header) > _MAX_HEADER_LENGTH:
        return None
    header = fold_text(header)
    for text in (header, _BRACKETS.sub("", header), _UNIT_SUFFIX.sub("", header)):
        key = _normalize_header(text)
        if 0 < key.count(REPLACEMENT_CHARACTER) <= min(len(key) // 2, 4):
            pattern = re.compile(key.replace(REPLACEMENT_CHARACTER, ".?"))
            key = next(filter(pattern.fullmatch, _COLUMNS_BY_HEADER), key)
        if key in _COLUMNS_BY_HEADER:
            return _COLUMNS_BY_HEADER[key]
    return None


def parse_header_unit(header: str) -> int:
    """Return the seconds per unit in `header`: 60 for "Interval (min)", else 1."""
    match = _UNIT_SUFFIX.search(fold_text(header).replace("_", " "))
    return SECONDS_PER_UNIT[match[1]] if match else 1


def identify_role(text: str) -> MeterRole | None:
    """Return the role that `text` names, or None."""
    return _ROLES_BY_NAME.get(_normalize_header(text))


def is_contradicted(header: str, cells: Iterable[str]) -> bool:
    """Return whether `header` has two meanings, and `cells` do not fit the column's."""
    key = _normalize_header(header[:_MAX_HEADER_LENGTH])
    if (pattern := _CONTRADICTING_CELLS.get(key)) is None:
        return False
    texts = {fold_text(cell[:_MAX_HEADER_LENGTH]) for cell in cells if cell}
    return not texts or any(map(pattern.fullmatch, texts))
