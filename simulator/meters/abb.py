"""The ABB Delta-Meter, after sections 4.3 to 4.5, 6.3 and 6.4 of its manual."""

from decimal import Decimal
from functools import partial
import math
from typing import Literal, Unpack

from ..frames import CI_DATA, Request
from ..load import Load
from ..records import BCDS, LAST, MORE, SIZES, encode_bcd, encode_integer
from .link import Command
from .phases import VA_PER_WATT, VAR_PER_WATT, Phase, split_into_phases
from .registers import Options, RegisterMeter, Registers

VALID, NOT_AVAILABLE, FAULTY = 0x00, 0x15, 0x18
WIRE_BITS = {2: 0x20, 3: 0x10, 4: 0x00}
VARIANT_BITS = {"W": 0x40, "T": 0x40, "K": 0xC0}

type Values = dict[str, Decimal | int]
# A record's name, its bytes before the status VIFE, and its steps per unit.
type Record = tuple[str, str, int]


def _build_phase_records(name: str, head: str, steps: int) -> list[Record]:
    return [(f"{name}_l{n}", f"{head} FF 8{n}", steps) for n in (1, 2, 3)]


def _build_total_and_phase_records(name: str, head: str, steps: int) -> list[Record]:
    return [(name, head, steps), *_build_phase_records(name, head, steps)]


TELEGRAMS: tuple[list[Record], ...] = (
    [
        ("energy", "0E 84", 100),
        ("energy_tariff_1", "8E 10 84", 100),
        ("energy_tariff_2", "8E 20 84", 100),
        ("energy_tariff_3", "8E B0 00 84", 100),
        ("energy_tariff_4", "8E 80 10 84", 100),
        ("reactive_energy", "8E 80 40 84", 100),
        ("reactive_energy_tariff_1", "8E 90 40 84", 100),
        ("reactive_energy_tariff_2", "8E A0 40 84", 100),
        ("reactive_energy_tariff_3", "8E B0 40 84", 100),
        ("reactive_energy_tariff_4", "8E 80 50 84", 100),
        ("tariff", "01 FF 93", 1),
        ("transformer_ratio", "0C FF 92", 1),
        ("error_bits", "07 FD 97", 1),
        ("power_failures", "01 FF 98", 1),
    ],
    [
        *_build_total_and_phase_records("power", "04 A9", 100),
        *_build_total_and_phase_records("reactive_power", "84 80 40 A9", 100),
        *_build_total_and_phase_records("apparent_power", "84 C0 40 A9", 100),
        *_build_phase_records("voltage", "0A FD C8", 10),
        ("voltage_l1_l2", "0A FD C8 FF 85", 10),
        ("voltage_l2_l3", "0A FD C8 FF 86", 10),
        *_build_phase_records("current", "0A FD DA", 100),
        ("frequency", "0A FF D9", 100),
    ],
    [
        *_build_total_and_phase_records("power_factor", "02 FF E0", 1000),
        *_build_total_and_phase_records("power_angle", "02 FF D2", 10),
        *_build_phase_records("voltage_angle", "02 FF C2", 10),
        *_build_phase_records("current_angle", "02 FF CA", 10),
        *_build_total_and_phase_records("quadrant", "01 FF 97", 1),
        ("input_1", "81 40 FD 9B", 1),
        ("input_2", "81 80 40 FD 9B", 1),
        ("stored_input_1", "C1 40 FD 9B", 1),
        ("stored_input_2", "C1 80 40 FD 9B", 1),
        ("counter_1", "8E 40 FD E1", 1),
        ("counter_2", "8E 80 40 FD E1", 1),
        ("output_1", "81 40 FD 9A", 1),
        ("output_2", "81 80 40 FD 9A", 1),
    ],
)
UNSIGNED = ("error_bits", "power_failures")
VOLTAGE_ANGLES = {1: 0, 2: 120, 3: -120}


class DeltaMeter(RegisterMeter):
    """An active (W), tariff (T) or combination (K) meter for 2, 3 or 4 wires."""

    RATES = (300, 600, 1200, 2400, 4800, 9600)
    RATE_CONTROLS = WRITE_CONTROLS = (0x73,)
    RATE_FALLBACK_TIMEOUT = 30
    FIRST_ADDRESS = 1
    REPEATS_SAME_BYTES = False
    RECORD_NAMES = tuple(name for records in TELEGRAMS for name, _, _ in records)

    TOTALS = ("4000.11", "3000.22", "2000.33", "1000.44")
    POWER = 4000
    LOAD = Load(mean=2600)

    manufacturer = "ABB"
    version = 0x02
    medium = 0x02

    def __init__(
        self,
        id: str,  # noqa: A002
        address: int = 0,
        *,
        variant: Literal["W", "T", "K"] = "W",
        wires: Literal[2, 3, 4] = 4,
        ratio: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        if variant not in VARIANT_BITS or wires not in WIRE_BITS:
            raise ValueError("A Delta-Meter is W, T or K, and has 2, 3 or 4 wires")
        super().__init__(id, address, **options)
        self.variant = variant
        self.wires = wires
        self.ratio = ratio
        self.error_bits = 0
        self.power_failures = 3
        self.faulty: set[str] = set()

    def _get_telegram_count(self) -> int:
        return len(TELEGRAMS)

    def _parse_reset_command(self, request: Request) -> Command | None:
        return None

    def _parse_command(self, request: Request) -> Command | None:
        if (
            self.variant == "T"
            and request.control in self.WRITE_CONTROLS
            and request.ci == CI_DATA
            and request.data[:-1] == b"\x01\xff\x13"
            and 1 <= request.data[-1] <= 4
        ):
            return partial(setattr, self, "tariff", request.data[-1])
        return super()._parse_command(request)

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        if unknown := self.faulty.difference(self.RECORD_NAMES):
            raise ValueError(f"Not in DeltaMeter.RECORD_NAMES: {sorted(unknown)}")
        values = (
            self._get_measurement_values()
            if index
            else self._get_counter_values(totals)
        )
        records = b"".join(
            self._encode_record(item, values) for item in TELEGRAMS[index]
        )
        return records + bytes([LAST if index == len(TELEGRAMS) - 1 else MORE])

    def _encode_record(self, record: Record, values: Values) -> bytes:
        name, text, steps = record
        head = bytes.fromhex(text)
        field = head[0] & 0x0F
        size, value = SIZES[field], values.get(name, 0) * steps
        if field in BCDS:
            data = encode_bcd(value, size)
        elif name in UNSIGNED:
            data = (int(value) % 256**size).to_bytes(size, "little")
        else:
            data = encode_integer(value, size)
        status = VALID if name in values else NOT_AVAILABLE
        return head + bytes([FAULTY if name in self.faulty else status]) + data

    def _get_counter_values(self, totals: Registers) -> Values:
        total = sum(totals.values(), Decimal(0))
        type_bits = WIRE_BITS[self.wires] | VARIANT_BITS[self.variant]
        values: Values = {
            "energy": total,
            "error_bits": self.error_bits | type_bits,
            "power_failures": self.power_failures,
        }
        if self.ratio is not None:
            values["transformer_ratio"] = self.ratio
        if self.variant == "T":
            values["tariff"] = self.tariff
            values |= {f"energy_tariff_{n}": totals.get(n, 0) for n in (1, 2, 3, 4)}
        if self.variant == "K":
            values["reactive_energy"] = total * VAR_PER_WATT
        return values

    def _get_measurement_values(self) -> Values:
        power = self.power
        factor = (1 / VA_PER_WATT).copy_sign(power)
        angle = Decimal(math.degrees(math.acos(factor)))
        phases = split_into_phases(power, self.wires - 1)
        values: Values = {"frequency": Decimal("49.98"), "power_factor": factor}
        parts = {"": Phase(power)} | {f"_l{n}": phase for n, phase in phases.items()}
        for suffix, part in parts.items():
            values[f"power{suffix}"] = part.power
            values[f"quadrant{suffix}"] = 2 if power < 0 else 1
            if self.variant == "K":
                values[f"reactive_power{suffix}"] = part.reactive_power
                values[f"apparent_power{suffix}"] = part.apparent_power
                values[f"power_factor{suffix}"] = factor
                values[f"power_angle{suffix}"] = angle
        for number, phase in phases.items():
            values[f"current_l{number}"] = phase.current
            if self.wires != 3:
                values[f"voltage_l{number}"] = phase.voltage
            if self.variant == "K":
                values[f"voltage_angle_l{number}"] = VOLTAGE_ANGLES[number]
                values[f"current_angle_l{number}"] = VOLTAGE_ANGLES[number] + angle
        if self.wires == 3:
            values |= {"voltage_l1_l2": 399, "voltage_l2_l3": 401}
        return values
