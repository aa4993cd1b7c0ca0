"""The medium byte, and the translation keys that name its values."""

MEDIUM_ELECTRICITY = 0x02
MEDIUM_HEAT_AND_COOLING = 0x0D
MEDIUM_UNKNOWN = 0x0F
THERMAL_MEDIA = frozenset((0x04, 0x0A, 0x0B, 0x0C, MEDIUM_HEAT_AND_COOLING))
GATEWAY_MEDIA = (0x31, 0x32, 0x33, 0x36, 0x37, 0x38)

OTHER_MEDIUM_NAME = "other"
MEDIUM_NAMES = {
    0x01: "oil",
    0x02: "electricity",
    0x03: "gas",
    0x04: "heat",
    0x05: "steam",
    0x06: "warm_water",
    0x07: "water",
    0x08: "heat_cost_allocator",
    0x09: "compressed_air",
    0x0A: "cooling",
    0x0B: "cooling",
    0x0C: "heat",
    0x0D: "heat_and_cooling",
    0x0E: "system_component",
    0x14: "calorific_value",
    0x15: "hot_water",
    0x16: "cold_water",
    0x17: "water",
    0x18: "pressure",
    0x19: "converter",
    0x1A: "smoke_detector",
    0x1B: "room_sensor",
    0x1C: "gas_detector",
    0x20: "breaker",
    0x21: "valve",
    0x25: "display",
    0x28: "waste_water",
    0x29: "waste",
    **dict.fromkeys(GATEWAY_MEDIA, "system_component"),
}

# Media whose volume is consumed. A heat meter's only circulates.
SUBSTANCES = {
    0x03: "gas",
    **dict.fromkeys((0x06, 0x07, 0x15, 0x16, 0x17, 0x28), "water"),
}

# The media that a profile can assign to a volume, each with its substance.
INPUT_MEDIA = {
    **dict.fromkeys(("cold_water", "warm_water", "water"), "water"),
    "gas": "gas",
}

# The media whose meters are there to count something.
CONSUMPTION_MEDIUM_NAMES = frozenset(
    MEDIUM_NAMES[code]
    for code in (MEDIUM_ELECTRICITY, 0x05, 0x08, *THERMAL_MEDIA, *SUBSTANCES)
)
