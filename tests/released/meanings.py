"""Meters of which commit 51098a1 misread some records. Those here are our own."""

# Maker, medium, version, and each record's header with its number.
JANITZA = (
    *("JAN", 0x02, 0x09),
    {
        "04 04": 70000,
        "84 10 04": 100000,
        "84 20 04": 30000,
        "84 40 04": 4000,
        "84 80 40 04": 110000,
        "84 40 FD 48": 2301,
        "84 80 C0 40 2B": 120,
    },
)
GAVAZZI = (
    *("GAV", 0x02, 0xC7),
    {"04 05": 5000, "84 C0 80 40 05": 2000, "84 40 2A": 1500, "04 FD BA 73": 950},
)
HEAT_AND_COOLING = ("ZRI", 0x0D, 0x88, {"04 06": 500, "84 10 06": 60, "04 13": 3000})
SCHNEIDER = ("SEC", 0x02, 0x15, {"04 03": 9000, "04 83 3C": 4000})
STRANGER = ("XYZ", 0x02, 0x01, {"04 06": 800, "84 40 06": 300})
METERS = (JANITZA, GAVAZZI, HEAT_AND_COOLING, SCHNEIDER, STRANGER)


def records(meter, gain=0):
    return " ".join(
        f"{header} {(number + gain).to_bytes(4, 'little', signed=True).hex()}"
        for header, number in meter[3].items()
    )
