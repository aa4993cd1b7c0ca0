"""Protocol-independent results: measurands, readings and the meter model."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from enum import StrEnum
import re
from typing import ClassVar

from ..protocol.address import SecondaryAddress
from ..protocol.commands import (
    BAUD_RATES,
    CI_APPLICATION_RESET,
    CI_BAUD_RATES,
    CI_DATA,
    FCB,
    SND_NKE_SELECTION,
    SND_UD,
    Command,
    RestoreCommand,
    Selection,
    StoredValuesRequest,
    build_selection_command,
)
from ..protocol.media import CONSUMPTION_MEDIUM_NAMES, INPUT_MEDIA
from ..protocol.quantity import Quantity
from ..protocol.records import Record, RecordValue
from ..protocol.vif import ModifierEffect, Validity
from .faults import FAULT_ENCRYPTED
from .manufacturers import resolve_manufacturer_code

# By manufacturer, since the same bytes can write to another manufacturer's meter.
_READ_ONLY_PATTERNS_BY_MANUFACTURER: dict[str | None, str] = {
    "ABB": "51 02 EC FF F9 19 date",
    "SON": "51 01 FF 08 ..",
}
_GENERIC_READ_ONLY_PATTERN = f"B[0-7]|{SND_NKE_SELECTION}"


@dataclass(frozen=True, slots=True, kw_only=True)
class MeterModel:
    """A meter model's name and capabilities. The defaults follow the standard."""

    manufacturer: str | None
    name: str | None
    """The product's name. Without one, the medium names the meter."""
    medium: str
    """The translation key of the medium, such as `electricity` or `warm_water`."""

    single_telegram: bool = False
    """Known to send one telegram, so that a readout needs no SND_NKE."""
    extra_requests: tuple[Command, ...] = ()
    """Requests that yield a further telegram, after the default ones."""

    pages: tuple[Selection, ...] = ()
    """If there are any, a poll selects each in turn, and reads one telegram of it."""
    months: StoredValuesRequest | None = None
    write_control: int = SND_UD | FCB
    baud_control: int = SND_UD | FCB
    baud_rates: tuple[int, ...] = BAUD_RATES
    partial_counters: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The key of the reading that each application reset subcode erases."""
    tariff_commands: Mapping[int, Command] = field(default_factory=dict, hash=False)
    """The command that makes each tariff the active one."""
    takes_ratios: bool = False
    """Whether the meter may send the secondary values of its transformers."""

    @property
    def measures_consumption(self) -> bool:
        """Whether meters of this medium are expected to have a total."""
        return self.medium in CONSUMPTION_MEDIUM_NAMES

    def get_unconfirmed_selections(
        self, address: SecondaryAddress | None, confirmed: Container[str]
    ) -> list[Selection]:
        """Return the selections that are neither known as read-only nor `confirmed`."""
        code = resolve_manufacturer_code(address) if address else None
        specific = _READ_ONLY_PATTERNS_BY_MANUFACTURER.get(code, "")
        return [
            selection
            for selection in dict.fromkeys((*self.pages, *(self.months or ())))
            if selection not in confirmed
            and not re.fullmatch(f"{_GENERIC_READ_ONLY_PATTERN}|{specific}", selection)
        ]

    def build_application_reset(self, subcode: int | None) -> Command:
        """Return an application reset. The manufacturer defines each `subcode`."""
        data = b"" if subcode is None else bytes([subcode])
        return Command(self.write_control, CI_APPLICATION_RESET, data)

    def build_set_primary_address(self, address: int) -> Command:
        """Return the command that writes `address` to the bus address record."""
        return Command(self.write_control, CI_DATA, bytes([0x01, 0x7A, address]))

    def build_set_baud_rate(self, baudrate: int) -> Command:
        """Return the switch to `baudrate`, which is acknowledged at the old rate."""
        return Command(self.baud_control, CI_BAUD_RATES[baudrate])

    def build_selection(self, selection: Selection, today: date) -> Command:
        """Return the command for `selection`, with `today` for its date placeholder."""
        return build_selection_command(selection, self.write_control, today)

    def build_restore_command(
        self, selection: Selection, today: date
    ) -> RestoreCommand:
        """Return `selection` as the command that restores the default readout."""
        is_snd_nke = selection == SND_NKE_SELECTION
        return RestoreCommand(
            None if is_snd_nke else self.build_selection(selection, today)
        )


class MeasurandKind(StrEnum):
    """How a value changes over time."""

    LIFETIME = "lifetime"
    """A total that only increases."""
    PARTIAL = "partial"
    """A total that can be reset."""
    NET = "net"
    """A total that can decrease."""
    MEASUREMENT = "measurement"
    OTHER = "other"

    @staticmethod
    def from_quantity(quantity: Quantity) -> MeasurandKind | None:
        """Return the default kind of `quantity`, or None if it yields no reading."""
        return QUANTITY_KINDS.get(quantity)


TOTAL_KINDS = frozenset(
    (MeasurandKind.LIFETIME, MeasurandKind.PARTIAL, MeasurandKind.NET)
)


_QUANTITIES_BY_KIND = {
    MeasurandKind.LIFETIME: (
        Quantity.ENERGY,
        Quantity.COOLING_ENERGY,
        Quantity.REACTIVE_ENERGY,
        Quantity.APPARENT_ENERGY,
        Quantity.VOLUME,
        Quantity.COOLING_VOLUME,
        Quantity.MASS,
    ),
    # A heat cost allocator starts again from 0 at each due date.
    MeasurandKind.PARTIAL: (
        Quantity.PARTIAL_ENERGY,
        Quantity.PARTIAL_REACTIVE_ENERGY,
        Quantity.HEAT_COST_UNITS,
    ),
    MeasurandKind.MEASUREMENT: (
        Quantity.POWER,
        Quantity.REACTIVE_POWER,
        Quantity.APPARENT_POWER,
        Quantity.POWER_FACTOR,
        Quantity.VOLTAGE,
        Quantity.CURRENT,
        Quantity.FREQUENCY,
        Quantity.PHASE_ANGLE,
        Quantity.VOLTAGE_ANGLE,
        Quantity.CURRENT_ANGLE,
        Quantity.VOLUME_FLOW,
        Quantity.MASS_FLOW,
        Quantity.FLOW_TEMPERATURE,
        Quantity.RETURN_TEMPERATURE,
        Quantity.TEMPERATURE_DIFFERENCE,
        Quantity.TEMPERATURE,
        Quantity.PRESSURE,
        Quantity.HUMIDITY,
        Quantity.SIGNAL_STRENGTH,
        Quantity.BATTERY,
        Quantity.BATTERY_VOLTAGE,
    ),
    MeasurandKind.OTHER: (
        Quantity.DATE,
        Quantity.ON_TIME,
        Quantity.OPERATING_TIME,
        Quantity.AVERAGING_DURATION,
        Quantity.ACTUALITY_DURATION,
        Quantity.TIME_SINCE_READOUT,
        Quantity.TIME_SINCE_CUMULATION,
        Quantity.BATTERY_OPERATING_TIME,
        Quantity.BATTERY_REMAINING,
        Quantity.BATTERY_CHANGE,
        Quantity.ERROR_FLAGS,
        Quantity.WARNING_FLAGS,
        Quantity.INFORMATION_FLAGS,
        Quantity.ALARM_FLAGS,
        Quantity.DIGITAL_INPUT,
        Quantity.DIGITAL_OUTPUT,
        Quantity.RESET_COUNTER,
        Quantity.CUMULATION_COUNTER,
        Quantity.STOP_COUNTER,
        Quantity.CREDIT,
        Quantity.DEBIT,
        Quantity.TEMPERATURE_LIMIT,
        Quantity.CUMULATIVE_MAXIMUM_POWER,
        Quantity.DIMENSIONLESS,
        Quantity.CUSTOM,
        Quantity.MANUFACTURER_SPECIFIC,
        Quantity.RESERVED,
        Quantity.FLOW_TEMPERATURE_VOLUME,
        Quantity.RETURN_TEMPERATURE_VOLUME,
        Quantity.QUADRANT,
        Quantity.ACTIVE_TARIFF,
        Quantity.POWER_DIRECTION,
        Quantity.TRANSFORMER_RATIO,
        Quantity.PRIMARY_CURRENT,
        Quantity.SECONDARY_CURRENT,
        Quantity.PRIMARY_VOLTAGE,
        Quantity.SECONDARY_VOLTAGE,
        Quantity.POWER_FAILURES,
        Quantity.ENERGY_RESET,
    ),
}

# Any other quantity identifies or configures the meter, and yields no reading.
QUANTITY_KINDS = {
    quantity: kind for kind, group in _QUANTITIES_BY_KIND.items() for quantity in group
}

# In kJ.
ENERGY_UNIT_SIZES: dict[str | None, int] = {
    "kWh": 3_600,
    "GJ": 1_000_000,
    "Gcal": 4_186_800,
}


class TransformerScaling(StrEnum):
    """Which transformer ratios apply."""

    NONE = "none"
    CURRENT = "current"
    VOLTAGE = "voltage"
    POWER = "power"
    ENERGY = "energy"


class ValueForm(StrEnum):
    """The type of a reading's value."""

    NUMBER = "number"
    DATE = "date"
    DATETIME = "datetime"
    TEXT = "text"


class MeasurandRole(StrEnum):
    """How directly a value represents its quantity."""

    LIVE = "live"
    DERIVED = "derived"
    """History, an extreme, a limit or the like."""
    UNEXPLAINED = "unexplained"
    """Changed by a code whose meaning is not known."""


def get_correction_rank(tokens: Iterable[str]) -> int:
    """Return 1 if `tokens` state base conditions, -1 if uncorrected, and else 0."""
    return sum((t == "base_conditions") - (t == "uncorrected") for t in tokens)


@dataclass(frozen=True, slots=True, kw_only=True)
class Measurand:
    """What a sensor measures."""

    key: str
    """The suffix of the unique ID: the meaning when the sensor was created."""
    quantity: Quantity
    name: str
    """The translation key of the name, which `details` complete."""
    details: tuple[tuple[str, str], ...] = ()
    """Pairs of a translation key and the text that follows it. Either may be empty."""
    unit: str | None = None
    kind: MeasurandKind = MeasurandKind.OTHER
    scaling: TransformerScaling = TransformerScaling.NONE
    form: ValueForm = ValueForm.NUMBER
    role: MeasurandRole = MeasurandRole.LIVE
    substance: str | None = None
    """`water` or `gas`, for a volume that is consumed."""
    parts: tuple[str, ...] = ()
    """For a computed total, the keys of its parts."""
    label: str = ""
    """A name from a profile or the user, which replaces the generated one."""
    factor: Decimal = Decimal(1)
    """The factor by which a profile multiplies the standard value."""
    offset: Decimal = Decimal(0)
    """What the display shows more than a `Reading.value`, in `unit`."""
    has_stated_unit: bool = False
    """Whether the unit comes from a profile, and not from the meter."""
    sent_unit: str | None = None
    """The unit that the record's header names."""
    record: str = ""
    """The key of its record by the standard, regardless of any profile."""
    is_month: bool = False
    """Whether it belongs to a series of stored values, which go into the journal."""
    learned_key: str = ""
    """The key of its current meaning, if that differs from `key`."""

    @property
    def semantic_key(self) -> str:
        """The key that a new sensor for it would get."""
        return self.learned_key or self.key

    @property
    def medium(self) -> str:
        """The medium that a profile assigns to this volume, or else an empty string."""
        return next((token for token, _ in self.details if token in INPUT_MEDIA), "")

    @property
    def correction_rank(self) -> int:
        """Of several versions of a gas volume, the one with the highest is billed."""
        return get_correction_rank(token for token, _ in self.details)

    @property
    def semantic_signature(self) -> tuple[object, ...]:
        """The fields that change with its known meaning, but not between readouts."""
        unit = self.unit if self.has_stated_unit else None
        is_inferred = ("inferred", "") in self.details
        stated = (self.label, self.factor, self.offset, unit, is_inferred)
        return (
            self.semantic_key,
            self.kind,
            self.role,
            self.scaling,
            self.substance,
            self.medium,
            *stated,
        )

    @property
    def is_substitute_total(self) -> bool:
        """Whether this is a stored value that serves as the meter's total."""
        return self.is_total and "stored_value" in dict(self.details)

    @property
    def is_live_total(self) -> bool:
        """Whether this is a total that is not a stored substitute."""
        return self.is_total and not self.is_substitute_total

    @property
    def is_voltage(self) -> bool:
        """Whether this is a live voltage."""
        return (
            self.quantity is Quantity.VOLTAGE and self.kind is MeasurandKind.MEASUREMENT
        )

    @property
    def is_total(self) -> bool:
        """Whether the value accumulates."""
        return self.kind in TOTAL_KINDS

    @property
    def display_unit(self) -> str | None:
        """The meter's unit: GJ for a sensor that has kept the kWh of an older meter."""
        is_energy = {self.unit, self.sent_unit} <= ENERGY_UNIT_SIZES.keys()
        return self.sent_unit if is_energy and not self.has_stated_unit else self.unit

    def to_display_value(self, value: Decimal) -> Decimal:
        """Convert `value` to `display_unit`: 283.333333333 kWh become 1.02 GJ."""
        if (unit := self.display_unit) == self.unit:
            return value
        converted = value * ENERGY_UNIT_SIZES[self.unit] / ENERGY_UNIT_SIZES[unit]
        return round(converted, 6).normalize()


@dataclass(frozen=True, slots=True)
class Reading:
    """A value in its measurand's unit; None if the meter marks it as invalid."""

    measurand: Measurand
    value: RecordValue
    resolution: Decimal | None = None
    """One step of the last digit."""
    capacities: tuple[Decimal, ...] = ()
    """For a total, the values at which it can roll over to 0."""
    max_rate: Decimal | None = None
    """For a total, the maximum increase per hour."""
    alternatives: tuple[Decimal, ...] = ()
    """For a total with its sign bit set, the other values that the field may encode."""
    markers: frozenset[Decimal] = frozenset()
    """For a total, the values that its field would have for "not available"."""

    @property
    def display_value(self) -> RecordValue:
        """`value` with the offset. Without it, a total still rolls over to 0."""
        if (offset := self.measurand.offset) and isinstance(self.value, Decimal):
            return self.value + offset
        return self.value


@dataclass(frozen=True, slots=True)
class Interpretation:
    """The decoded result of one readout of one meter."""

    FAULT_ENCRYPTED: ClassVar[str] = FAULT_ENCRYPTED

    model: MeterModel
    recognized: bool
    """False if the readout had too little data to identify the model."""
    readings: dict[str, Reading]
    faults: tuple[str, ...] = ()
    """Translation keys."""
    firmware: str | None = None
    main: Reading | None = None
    """The reading that represents the meter in a list."""
    active_tariff: int | None = None
    record_keys: tuple[str | None, ...] = ()
    """For each record of the telegrams, in order, the key of its reading."""
    plan: object = None
    """The same object for as long as the readings have the same measurands."""
    energy_ratio: Decimal | None = None
    """See `Profile.get_energy_ratio`."""
    notices: tuple[str, ...] = ()
    """Like `faults`, for the conditions that raise no alarm."""

    @property
    def internal_ratio(self) -> Decimal | None:
        """The transformer ratio that is set in the meter, if the readout has it."""
        reading = self.readings.get(Quantity.TRANSFORMER_RATIO)
        if reading and isinstance(reading.value, Decimal) and reading.value >= 1:
            return reading.value
        return self.energy_ratio

    def get_omission_reason(self, record: Record) -> str:
        """Return why `record` yields no reading, as a translation key."""
        info = record.header.info
        if not self.readings and not self.recognized:
            return "not_ready"
        if info.validity is Validity.NOT_AVAILABLE or not record.data:
            return "not_available"
        if any(modifier.effect is ModifierEffect.OPAQUE for modifier in info.modifiers):
            return "structure"
        return "left_out" if info.quantity in QUANTITY_KINDS else "descriptive"
