"""One seeded sequence of events on a bus with six kinds of meter."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from random import Random
import time
from zoneinfo import ZoneInfo

from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.util import dt as dt_util

from simulator import (
    ALD1,
    ALE3,
    ALE3Bidirectional,
    DeltaMeter,
    Fault,
    HeatMeter,
    RegisterMeter,
    WaterMeter,
)
from tests.differential.snapshot import Snapshots, call_action, describe_dialog

ZONE = ZoneInfo("Europe/Berlin")
POLL_INTERVAL = 300
FAULTS = (
    *(Fault.DAMAGED, Fault.LOST_BYTES, Fault.SILENCE, Fault.LATE),
    *(Fault.FOREIGN, Fault.ZERO, Fault.SPIKE),
)
# Each model, its area, the unit of its random consumption, and its register's capacity.
MODELS = (
    (ALE3Bidirectional, None, "0.01", 10**6),
    (ALD1, "Flat 1", "0.01", 10**6),
    (ALE3, "Flat 1", "0.01", 10**6),
    (DeltaMeter, "Flat 2", "0.01", None),
    (HeatMeter, "Flat 2", "0.1", 10**8),
    (WaterMeter, "Flat 2", "0.001", 10**5),
)


@dataclass
class Slot:
    """A position on the bus. It outlasts the replacement of `meter`."""

    meter: RegisterMeter
    area: str | None
    step: Decimal
    capacity: int | None
    device: dr.DeviceEntry | None = None
    """None while the meter is deleted."""
    former_id: str | None = None


class History:
    def __init__(self, home, seed):
        self.home, self.random = home, Random(seed)
        self.slots = [
            Slot(model(f"{address}0000001", address), area, Decimal(step), capacity)
            for address, (model, area, step, capacity) in enumerate(MODELS, 1)
        ]
        self.first_day = None
        self.outcomes = []
        """The results of the actions and dialogs since the last checkpoint."""

    async def run(self):
        """Run each event in a random order, and return a checkpoint after each."""
        await self.set_up()
        snapshots = Snapshots(self.home, self.first_day)
        names = [*EVENTS, *REPEATED_EVENTS]
        self.random.shuffle(names)
        checkpoints = []
        for name in ("days", *names, "re-add", "answers", "days", "reload"):
            self.consume()
            await EVENTS[name](self)
            await self.wait_for_polls(1)
            checkpoints.append(await snapshots.take(name, self.outcomes))
            self.outcomes = []
        return checkpoints

    async def set_up(self):
        home = self.home
        await home.hass.config.async_set_time_zone(ZONE.key)
        self.first_day = dt_util.now().date()
        for slot in self.slots:
            meter = slot.meter
            if slot.capacity and self.random.random() < 0.5:
                meter.totals[1] = slot.capacity - 2000 * slot.step
            if isinstance(meter, HeatMeter | WaterMeter):
                meter.zone = ZONE
                meter.months = {
                    date(2027, 3 - age, 1) - timedelta(1): meter.totals[1] - 50 - age
                    for age in range(3)
                }
        await home.add_bus(*(slot.meter for slot in self.slots))
        home.bus.record = False
        for slot in self.slots:
            await self.configure_new_device(slot)
        main_meter = {"main_meter": self.slots[0].device.id}
        for slot in self.slots[1:4]:
            await self.configure(slot, building=main_meter)
        await self.wait_for_polls(2)

    async def configure_new_device(self, slot):
        hass, slot.device = self.home.hass, self.home.get_device(slot.meter)
        area_id = slot.area and ar.async_get(hass).async_get_or_create(slot.area).id
        dr.async_get(hass).async_update_device(slot.device.id, area_id=area_id)
        await self.configure(slot)

    async def configure(self, slot, **settings):
        dialog = await self.home.configure_meter(
            slot.device, interval=POLL_INTERVAL, **settings
        )
        self.outcomes.append(describe_dialog(dialog))

    async def submit(self, dialog, **user_input):
        self.outcomes.append(describe_dialog(dialog))
        await dialog.submit(**user_input)
        self.outcomes.append(describe_dialog(dialog))

    async def call(self, action, slot, **data):
        outcome = await call_action(self.home, action, device_id=slot.device.id, **data)
        self.outcomes.append({action: outcome})

    async def wait_for_polls(self, count):
        """Wait until 40 s after a round of polls, so that no jitter accumulates."""
        await self.home.wait(count * POLL_INTERVAL - time.time() % POLL_INTERVAL + 40)

    def choose_slot(self, *models):
        """Return a configured slot with one of `models`, or of any model."""
        slots = [slot for slot in self.slots if slot.device]
        matches = [slot for slot in slots if isinstance(slot.meter, models)]
        return self.random.choice(matches or slots)

    def choose_day(self):
        day_count = (dt_util.now().date() - self.first_day).days
        return self.first_day + timedelta(self.random.randint(-1, day_count))

    def consume(self, factor=1):
        for slot in self.slots:
            register = self.random.choice(list(slot.meter.totals))
            slot.meter.consume(self.random.randrange(20) * factor * slot.step, register)

    async def skip_days(self):
        # Polls begin with the skip, and would race with a change made after it.
        self.consume(10)
        await self.home.skip_time(self.random.choice((14, 24, 24, 50, 270)) * 3600)

    async def inject_faults(self):
        for slot in self.slots:
            count = self.random.choice((1, 1, 2, 6))
            slot.meter.inject(self.random.choice(FAULTS), count)
        await self.wait_for_polls(2)

    async def toggle_silence(self):
        """Silence one meter, or end the silence that an earlier event began."""
        silent_meters = [slot.meter for slot in self.slots if slot.meter.silent]
        for meter in silent_meters or [self.choose_slot().meter]:
            meter.silent = not meter.silent
        await self.wait_for_polls(3)

    async def unplug_gateway(self):
        await self.home.bus.unplug()
        await self.wait_for_polls(2)
        await self.home.bus.plug()

    async def reset_register(self):
        self.choose_slot().meter.totals[1] = Decimal(self.random.choice((0, 3)))
        await self.wait_for_polls(3)

    async def increase_implausibly(self):
        self.choose_slot().meter.consume(self.random.choice((9000, 70000)))
        await self.wait_for_polls(3)

    async def roll_over(self):
        for slot in self.slots:
            remainder = (slot.capacity or 0) - slot.meter.totals[1]
            if 0 < remainder <= 2000 * slot.step:
                slot.meter.consume(remainder + 30 * slot.step)
        await self.home.skip_time(86400)
        await self.wait_for_polls(2)

    async def answer_repairs(self):
        for kind in ("total_fell", "total_leapt", "other_meter"):
            if kind not in self.home.issues:
                continue
            dialog = await self.home.open_repair(kind)
            if dialog["type"] == "form":
                answers = dialog.fields["answer"].config["options"]
                await self.submit(dialog, answer=self.random.choice(answers))
            elif dialog["type"] == "menu":
                step = self.random.choice(("replace", "handover"))
                await self.submit(dialog, next_step_id=step)
                if step == "handover":
                    await self.submit(dialog, first_reading="0")

    def install_successor(self):
        slot = self.choose_slot()
        old, share = slot.meter, Decimal(self.random.choice(("0", "0.001", "0.5")))
        slot.meter = type(old)(str(int(old.id) + 1), old.address)
        slot.meter.totals = {n: value * share for n, value in old.totals.items()}
        slot.former_id = old.id
        self.home.bus.meters[:] = [slot.meter for slot in self.slots]
        return slot

    async def swap_meter(self):
        """Leave the repair about the other meter to a later event."""
        self.install_successor()
        await self.wait_for_polls(3)

    async def replace_by_dialog(self):
        slot = self.install_successor()
        dialog = await self.home.open_meter_dialog("replace", slot.device)
        await self.submit(dialog, address=str(slot.meter.address))
        if dialog["type"] == "form" and not dialog.error:
            await self.submit(dialog)

    async def change_ratio(self):
        slot = self.choose_slot(DeltaMeter)
        if isinstance(slot.meter, DeltaMeter):
            ratios = {
                "current_ratio": self.random.choice((1, 5, 40)),
                "voltage_ratio": 1,
                "scale_energy": self.random.random() < 0.8,
            }
            await self.configure(slot, transformers=ratios)

    async def enter_readings(self):
        for slot in (slot for slot in self.slots if slot.device):
            register = sum(slot.meter.totals.values())
            value = float(max(register - self.random.randrange(5) * slot.step, 0))
            day = self.random.choice((self.choose_day(), dt_util.now().date()))
            await self.call("enter_reading", slot, value=value, at=day)
            await self.enter_final_reading(slot)

    async def enter_final_reading(self, slot):
        """Enter 1 more than the last reading of the meter that `slot` had before."""
        readings = await self.home.call_action("get_readings", response=True)
        for meter in readings["meters"]:
            if meter["id"] == slot.former_id and meter.get("last_readings"):
                last = meter["last_readings"][0]
                data = {"value": last["value"] + 1, "at": last["time"][:10]}
                await self.call(
                    "enter_reading", slot, id=slot.former_id, key=last["key"], **data
                )

    async def explain_total(self):
        """Give a total a factor, or undo an earlier explanation."""
        slot = self.choose_slot(ALD1, WaterMeter)
        dialog = await self.home.open_meter_dialog("explain", slot.device)
        if dialog["type"] != "form":
            self.outcomes.append(describe_dialog(dialog))
            return
        value = next(
            option["value"]
            for option in dialog.fields["value"].config["options"]
            if option["label"].startswith(("Energy", "Volume:"))
        )
        await self.submit(dialog, value=value)
        if dialog["step_id"] == "explained":
            await self.submit(dialog, next_step_id="undo")
        else:
            await self.submit(dialog, factor=self.random.choice(("10", "0.5")))
            await self.submit(dialog, next_step_id="keep")

    async def change_address(self):
        address = max(slot.meter.address for slot in self.slots) + 1
        await self.call("set_primary_address", self.choose_slot(), address=address)

    async def reset_partial_counters(self):
        await self.call("reset_partial_counter", self.choose_slot(ALE3), counter=1)
        self.choose_slot(ALD1).meter.partials[1] = Decimal(0)

    async def import_months(self):
        await self.call("import_history", self.choose_slot(HeatMeter, WaterMeter))

    async def delete_meter(self):
        slot = self.choose_slot()
        await self.home.remove_meter(slot.device)
        slot.device = None

    async def add_deleted_meters(self):
        for slot in (slot for slot in self.slots if not slot.device):
            dialog = await self.home.open_meter_dialog("manual")
            await self.submit(dialog, address=str(slot.meter.address))
            await self.home.wait(10)
            if dialog["type"] == "create_entry":
                await self.configure_new_device(slot)

    async def reload(self):
        await self.home.reload()

    async def cut_power(self):
        """Lose a readout that is only in memory."""
        await self.call("read_meter", self.choose_slot())
        await self.home.simulate_power_loss()


EVENTS = {
    "days": History.skip_days,
    "faults": History.inject_faults,
    "silence": History.toggle_silence,
    "outage": History.unplug_gateway,
    "reset": History.reset_register,
    "implausible increase": History.increase_implausibly,
    "rollover": History.roll_over,
    "answers": History.answer_repairs,
    "swap": History.swap_meter,
    "replacement": History.replace_by_dialog,
    "ratio": History.change_ratio,
    "entered readings": History.enter_readings,
    "explanation": History.explain_total,
    "address": History.change_address,
    "partial reset": History.reset_partial_counters,
    "import": History.import_months,
    "delete": History.delete_meter,
    "re-add": History.add_deleted_meters,
    "reload": History.reload,
    "power cut": History.cut_power,
}
REPEATED_EVENTS = (
    *("days", "days", "answers", "answers", "answers", "silence", "reset", "ratio"),
    *("implausible increase", "explanation", "re-add", "power cut"),
)
