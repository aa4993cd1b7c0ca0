"""Names for the three-letter manufacturer codes. Any other code is its own name."""

from dataclasses import replace

from ..protocol.address import SecondaryAddress

_SPARE_BIT = 0x8000

MANUFACTURERS = {
    "ABB": "ABB",
    "ACW": "Itron",
    "ALG": "Algodue",
    "AMT": "Aquametro",
    "APA": "Apator",
    "AXI": "Axioma",
    "BEC": "Berg",
    "BMT": "BMeters",
    "DAN": "Danubia",
    "DFS": "Danfoss",
    "DME": "Diehl Metering",
    "DWZ": "Lorenz",
    "DZG": "DZG",
    "EBZ": "eBZ",
    "EFE": "Engelmann",
    "ELR": "Elster",
    "ELS": "Elster",
    "ELT": "Eltako",
    "ELV": "Elvaco",
    "EMH": "EMH",
    "EMU": "EMU",
    "ESY": "EasyMeter",
    "FIN": "Finder",
    "GAV": "Carlo Gavazzi",
    "GMC": "Gossen Metrawatt",
    "GSS": "Gran-Systems",
    "GWF": "GWF",
    "HAG": "Hager",
    "HYD": "Diehl Metering",
    "IME": "IME",
    "INM": "Inepro",
    "ISK": "Iskraemeco",
    "IST": "ista",
    "ITR": "Itron",
    "ITW": "Itron",
    "JAN": "Janitza",
    "KAM": "Kamstrup",
    "KAW": "Kamstrup",
    "LAS": "Lansen",
    "LGB": "Landis+Gyr",
    "LGZ": "Landis+Gyr",
    "LSE": "Siemens",
    "LUG": "Landis+Gyr",
    "MAD": "Maddalena",
    "NZR": "NZR",
    "QDS": "Qundis",
    "RAM": "Rossweiner",
    "REL": "Relay",
    "RKE": "ista",
    "SAP": "Sappel",
    "SBC": "Saia-Burgess",
    "SEC": "Schneider Electric",
    "SEN": "Sensus",
    "SIE": "Siemens",
    "SLB": "Schlumberger",
    "SOC": "Socomec",
    "SON": "Sontex",
    "SPX": "Sensus",
    "SVM": "SVM",
    "TCH": "Techem",
    "WEH": "Wehrle",
    "ZPA": "ZPA",
    "ZRI": "Zenner",
    "ZRM": "Minol",
}


def resolve_manufacturer_code(address: SecondaryAddress) -> str | None:
    """Return the manufacturer code of `address`, correcting swapped bytes.

    Inepro sends INM as `25 CD`, which decodes as SIE with a spare bit set. Siemens
    sends `25 4D`. So the bytes are swapped only if they are not a valid code as
    received.
    """
    code, letters = address.manufacturer, address.manufacturer_code
    if letters and not code & _SPARE_BIT:
        return letters
    swapped = replace(address, manufacturer=code >> 8 | (code & 0xFF) << 8)
    is_known = swapped.manufacturer_code in MANUFACTURERS and not code & 0x80
    return swapped.manufacturer_code if is_known else letters


def get_manufacturer_name(address: SecondaryAddress) -> str | None:
    """Return the name of the manufacturer of `address`, or else its three letters."""
    code = resolve_manufacturer_code(address)
    return MANUFACTURERS.get(code or "", code)
