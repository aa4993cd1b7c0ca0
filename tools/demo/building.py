"""The simulated building: its meters, and loads that add up."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
import time

from simulator import (
    ALD1,
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    HeatMeter,
    Load,
    RegisterMeter,
    WaterMeter,
    stagger_answer_delays,
)
from simulator.meters.registers import Registers

from .energy import DashboardPlacement, DashboardRole

SOLAR_PEAK = 18000
GRID, MAIN_WATER = "19400231", "63015520"
# The mean power in W that no sub-meter measures: the grid meter's remainder.
_COMMON_POWER = 800
# ID and mean power in W.
_FLAT_ELECTRICITY = (("19403101", 450), ("19403102", 300), ("19403103", 600))
# ID, litres an hour, and days of calibration left. The main meter counts 40 l/h, so
# 5 l/h are the remainder.
_FLAT_WATER = (("63015620", 15, 1100), ("63015731", 12, 60), ("63015842", 8, 1100))


@dataclass(frozen=True, slots=True)
class MeterListEntry:
    """One meter's row in the meter list."""

    name: str
    area: str = ""
    main_id: str = ""
    calibrated_days: int = 1500
    role: str = ""


@dataclass(frozen=True, slots=True)
class InstalledMeter:
    """A meter with its dashboard placement, resolution and meter list entry."""

    meter: RegisterMeter
    placement: DashboardPlacement | None
    resolution: Decimal = Decimal("0.01")
    list_entry: MeterListEntry | None = None
    history: dict[int, Registers] = field(default_factory=dict)
    """An electricity meter's displayed registers by Unix time, once seeded."""
    rssi: int | None = None
    """A radio meter's signal strength in dBm."""


def create_building() -> list[InstalledMeter]:
    """Return the meters of a small block of flats with a solar roof."""
    offset = time.localtime().tm_gmtoff

    def attach_load(meter: RegisterMeter, mean: int, solar: int = 0) -> RegisterMeter:
        # With one seed, the grid meter and the plant's meter see the same clouds.
        seed = 0 if solar else meter.address
        meter.load = Load(mean, solar, seed=seed, utc_offset=offset)
        meter.moving = True
        return meter

    def create_water_meter(meter_id: str, address: int, mean: int) -> RegisterMeter:
        meter = attach_load(WaterMeter(meter_id, address), mean)
        meter.totals[1] = mean * Decimal("31.417")
        return meter

    def attach_electrical_load(
        meter: RegisterMeter, mean: int, solar: int = 0
    ) -> RegisterMeter:
        meter.load = replace(attach_load(meter, mean, solar).load, seasonality=0.5)
        # More than the two years of history have counted.
        meter.totals[1] = mean * Decimal("27.41")
        return meter

    grid = attach_electrical_load(ALE3Bidirectional(GRID, 1), _COMMON_POWER, SOLAR_PEAK)
    grid.totals = {1: Decimal("87654.32"), 2: Decimal("54321.09")}
    roof = attach_electrical_load(AWD3("19400587", 2), 0, -SOLAR_PEAK)
    roof.totals = {1: Decimal("84321.5")}
    heat = attach_load(HeatMeter("71260934", 7), 6000)
    heat.totals[1] = Decimal(183456)
    litre = Decimal("0.001")
    building = [
        InstalledMeter(
            grid,
            DashboardPlacement(DashboardRole.GRID, "Grid"),
            list_entry=MeterListEntry("Grid", role="grid"),
        ),
        InstalledMeter(
            roof,
            DashboardPlacement(DashboardRole.SOLAR, "Solar roof"),
            Decimal("0.1"),
            MeterListEntry("Solar roof", "Roof", GRID, role="production"),
        ),
        InstalledMeter(
            attach_electrical_load(ALE3("19401142", 3), 1600),
            DashboardPlacement(DashboardRole.DEVICE, "Heat pump"),
            list_entry=MeterListEntry("Heat pump", "Basement", GRID),
        ),
        InstalledMeter(
            attach_electrical_load(ALD1("19402076", 4), 500),
            DashboardPlacement(DashboardRole.DEVICE, "Laundry"),
            list_entry=MeterListEntry("Laundry", "Basement", GRID),
        ),
        InstalledMeter(
            attach_electrical_load(DeltaMeter("00471108", 5, variant="T"), 1000),
            DashboardPlacement(DashboardRole.DEVICE, "Workshop"),
            list_entry=MeterListEntry("Workshop", "Workshop", GRID),
        ),
        InstalledMeter(
            create_water_meter(MAIN_WATER, 6, 40),
            DashboardPlacement(DashboardRole.WATER, "Main water"),
            litre,
            MeterListEntry("Main water"),
        ),
        InstalledMeter(
            heat,
            DashboardPlacement(DashboardRole.HEAT, "Heating"),
            Decimal(1),
            MeterListEntry("Heating", "Basement"),
        ),
        *(
            InstalledMeter(
                create_water_meter(meter_id, 7 + flat, mean),
                None,
                litre,
                MeterListEntry(f"Water, flat {flat}", f"Flat {flat}", MAIN_WATER, days),
            )
            for flat, (meter_id, mean, days) in enumerate(_FLAT_WATER, 1)
        ),
        *(
            InstalledMeter(
                attach_electrical_load(ALD1(meter_id, 10 + flat), mean),
                None,
                list_entry=MeterListEntry(
                    f"Electricity, flat {flat}", f"Flat {flat}", GRID
                ),
            )
            for flat, (meter_id, mean) in enumerate(_FLAT_ELECTRICITY, 1)
        ),
    ]
    grid.load = replace(
        grid.load, sub_loads=tuple(item.meter.load for item in list_consumers(building))
    )
    stagger_answer_delays([installed.meter for installed in building])
    return building


def list_consumers(building: list[InstalledMeter]) -> list[InstalledMeter]:
    """Return the grid meter's sub-meters in `building`, without the roof's."""
    return [
        installed
        for installed in building
        if (entry := installed.list_entry) and entry.main_id == GRID and not entry.role
    ]
