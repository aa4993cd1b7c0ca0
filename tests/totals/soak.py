"""A seeded run on a faulty bus, which tracks the true consumption."""

from collections import Counter
from contextlib import suppress
from decimal import Decimal
import random

from homeassistant.exceptions import HomeAssistantError

from simulator import ALD1, ALE3, ALE3Bidirectional, DeltaMeter, Fault

STEP_SECONDS = 30
FAULT_PROBABILITY = 0.2
FAULTS = (
    Fault.DAMAGED,
    Fault.LOST_BYTES,
    Fault.SILENCE,
    Fault.LATE,
    Fault.FOREIGN,
    Fault.ZERO,
    Fault.SPIKE,
)
TENTH = Decimal("0.1")


class SoakRunner:
    def __init__(self, home, seed):
        self.home, self.rng = home, random.Random(seed)
        self.grid = ALE3Bidirectional("10000001", 1)
        self.grid.totals[1] = Decimal("99997.00")  # Changes its resolution at 100000.
        self.tariffs = ALE3("10000002", 0)
        self.tariffs.totals[2] = Decimal("999994.0")  # Rolls over at 1000000.
        self.apartment_meter = ALD1("10000003", 3)
        self.delta = DeltaMeter("10000004", 4, variant="T")
        self.sensors = {
            (self.grid, 1): ("Energy import", "Partial energy import"),
            (self.grid, 2): ("Energy export", "Partial energy export"),
            (self.tariffs, 1): ("Energy tariff 1", "Partial energy tariff 1", "Energy"),
            (self.tariffs, 2): ("Energy tariff 2", "Partial energy tariff 2", "Energy"),
            (self.apartment_meter, 1): ("Energy", "Partial energy"),
            (self.delta, 1): ("Energy tariff 1", "Energy"),
            (self.delta, 3): ("Energy tariff 3", "Energy"),
        }
        self.true_consumption = Counter()
        self.counts = Counter()

    @property
    def meters(self):
        return self.home.bus.meters

    def consume(self, meter, register, amount):
        meter.consume(amount, register)
        for entity_id in self.sensors[meter, register]:
            self.true_consumption[entity_id] += amount

    async def run(self, readouts):
        """Return the true consumption and the long-term sum of each total."""
        home = self.home
        await home.add_bus(self.grid, self.tariffs, self.apartment_meter, self.delta)
        home.bus.record = False
        self.sensors = {
            key: [home.get_entity_id(key[0], name) for name in names]
            for key, names in self.sensors.items()
        }
        steps = readouts // len(self.meters)
        events = [
            self.drop_connection,
            self.unplug,
            self.restart,
            self.simulate_power_loss,
            self.reset_partial_counter,
            self.reset_partial_counter,
        ]
        events = [*events * max(2, steps // 600), self.replace_meter]
        events_by_step = dict(
            zip(
                self.rng.sample(range(10, steps - 10), len(events)), events, strict=True
            )
        )
        for step in range(steps):
            if event := events_by_step.get(step):
                self.counts[event.__name__] += 1
                await event()
            await self.run_step()
        await self.wait_until_stable()
        self.counts["replies"] = sum(meter.readouts for meter in self.meters)
        sums = await home.get_long_term_sums(*self.true_consumption)
        return dict(self.true_consumption), dict(
            zip(self.true_consumption, sums, strict=True)
        )

    async def run_step(self):
        for meter, register in self.sensors:
            self.consume(meter, register, Decimal(self.rng.randrange(7)) / 100)
        for meter in self.meters:
            self.counts["polls"] += 1
            if self.rng.random() < FAULT_PROBABILITY:
                self.counts["faulty"] += 1
                # A burst of 6 exceeds the retries and the confirmation readouts.
                meter.inject(
                    self.rng.choice(FAULTS), self.rng.choice((1, 1, 1, 1, 2, 6))
                )
        await self.home.wait(STEP_SECONDS)

    def round_up(self):
        """Consume up to the next 0.1 kWh, which a coarse register can represent."""
        for meter, register in self.sensors:
            self.consume(meter, register, TENTH - meter.totals[register] % TENTH)

    async def wait_until_stable(self):
        self.round_up()
        for meter in self.meters:
            meter.faults.clear()
        await self.home.wait(600)

    async def drop_connection(self):
        self.rng.choice((self.home.bus.drop_connections, self.home.bus.hang))()

    async def unplug(self):
        await self.home.bus.unplug()
        for _ in range(self.rng.randrange(1, 20)):
            self.consume(self.grid, 1, Decimal("0.05"))
            await self.home.wait(STEP_SECONDS)
        await self.home.bus.plug()

    async def restart(self):
        await self.home.reload()

    async def simulate_power_loss(self):
        for meter in self.meters:
            meter.inject(Fault.ZERO, 2)
        await self.home.simulate_power_loss()

    async def reset_partial_counter(self):
        meter, register = self.rng.choice(
            [(self.grid, 2), (self.tariffs, 1), (self.apartment_meter, 1)]
        )
        # A counter near zero can exceed its old value between two polls.
        if meter.partials[register] < 1:
            self.counts["reset_partial_counter"] -= 1
            return
        if self.rng.random() < 0.5:
            with suppress(HomeAssistantError):
                await self.home.call_action(
                    "reset_partial_counter", meter, counter=register
                )
        else:
            # A keypad reset discards the consumption since the last readout.
            await self.wait_until_stable()
            meter.partials[register] = Decimal(0)

    async def replace_meter(self):
        await self.wait_until_stable()
        old, self.apartment_meter = self.apartment_meter, ALD1("20000003", 3)
        self.apartment_meter.totals[1] = self.apartment_meter.partials[1] = Decimal(
            self.rng.choice((0, 54321))
        )
        self.meters[self.meters.index(old)] = self.apartment_meter
        self.sensors[self.apartment_meter, 1] = self.sensors.pop((old, 1))
        await self.home.wait(100)
        for _ in range(10):
            await self.run_step()
        self.apartment_meter.faults.clear()
        await (await self.home.open_repair("other_meter")).choose("replace")
