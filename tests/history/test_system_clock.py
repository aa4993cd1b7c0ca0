"""A wrong system clock deletes no reading, and leaves none at a false time."""

from contextlib import nullcontext
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
import logging

from homeassistant.components.recorder import get_instance
import pytest

from simulator import ALD1
from tests.recording import wait_for_commit

from .conftest import START
from .journal_file import DOCUMENTED_QUERY, execute_sql, stop_process
from .test_get_readings import find_reading, get_meter_readings

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400


class Host:
    """A host with a settable clock, and the true history of its meter."""

    def __init__(self, home, skip):
        self.home, self.meter = home, ALD1("11111111", 1)
        self.step_clock = skip.__self__.set_wall_clock
        self._origin = START.timestamp() - home.hass.loop.time()
        self.history = [(0, float(self.meter.totals[1]))]

    def get_true_time(self):
        return self._origin + self.home.hass.loop.time()

    def consume(self, amount="0.05"):
        self.meter.consume(amount)
        self.history.append((self.get_true_time(), float(self.meter.totals[1])))

    async def run_for(self, seconds, period=60):
        for _ in range(seconds // period):
            self.consume()
            await self.home.wait(period)

    async def add_history(self):
        """Record 20 minutes a year ago, two days ago, two hours ago and just now."""
        await self.home.add_bus(self.meter)
        for seconds in (YEAR - 2 * DAY - 3000, 2 * DAY - 3 * HOUR, 2 * HOUR, 0):
            await self.run_for(1200)
            await self.home.skip_time(seconds)
        await self.home.wait(310)
        return await self.read_journal()

    async def read_journal(self):
        return {
            (datetime.fromisoformat(timestamp).replace(tzinfo=UTC).timestamp(), value)
            for timestamp, _, key, value, _ in await execute_sql(
                self.home, DOCUMENTED_QUERY
            )
            if key == "energy"
        }

    async def assert_true_readings(self):
        """Assert that each reading equals the register at its timestamp, within 2 s."""
        ranges = {
            value: (start, end)
            for (start, value), (end, _) in pairwise([*self.history, (1e12, None)])
        }
        await self.home.wait(310)
        readings = await self.read_journal()
        assert not [
            (timestamp, value, ranges[value])
            for timestamp, value in readings
            if not ranges[value][0] - 2 <= timestamp <= ranges[value][1] + 2
        ]
        (listing,) = await get_meter_readings(self.home)
        assert find_reading(listing) == (self.history[-1][1], "current")
        newest = datetime.fromisoformat(listing["readings"][0]["time"]).timestamp()
        assert 0 <= self.get_true_time() - newest < 35
        assert self.home.get_value(self.meter, "Energy") == self.meter.totals[1]
        assert not self.home.issues
        return readings


@pytest.fixture
def host(home, skip_time):
    return Host(home, skip_time)


async def restart_host(host):
    async with stop_process(host.home):
        await host.home.wait(40)


@pytest.mark.parametrize("interruption", [None, "reload", "restart"])
@pytest.mark.parametrize("step", [-YEAR, -2 * DAY, -HOUR, HOUR, 20 * DAY, YEAR])
async def test_clock_error_of_six_minutes_keeps_readings_correct(
    host, step, interruption
):
    before = await host.add_history()
    start = host.get_true_time()
    host.step_clock(step)
    await host.run_for(180)
    if interruption:
        await (restart_host(host) if interruption == "restart" else host.home.reload())
    await host.run_for(180)
    host.step_clock(-step)
    await host.run_for(1200)
    after = await host.assert_true_readings()
    assert after >= before
    assert [timestamp for timestamp, _ in after if start < timestamp < start + 420]


@pytest.mark.parametrize("step", [-YEAR, -HOUR, HOUR, YEAR])
async def test_clock_error_of_three_hours_keeps_readings_correct(host, step):
    before = await host.add_history()
    start = host.get_true_time()
    host.step_clock(step)
    await host.run_for(3 * HOUR, period=300)
    assert list(host.home.issues) == ["clock_behind"] * (step == -YEAR)
    host.step_clock(-step)
    await host.run_for(600)
    after = await host.assert_true_readings()
    assert after >= before
    assert (
        len(
            [
                timestamp
                for timestamp, _ in after
                if start < timestamp < start + 3 * HOUR
            ]
        )
        >= 35
    )


@pytest.mark.parametrize("ending", ["step", "restart", "two restarts"])
@pytest.mark.parametrize("error", [-YEAR, -31 * HOUR, 2 * HOUR, YEAR])
async def test_boot_with_wrong_clock_after_30_hours_keeps_readings_correct(
    host, error, ending
):
    before = await host.add_history()
    async with stop_process(host.home):
        host.consume(1)
        await host.home.skip_time(30 * HOUR)
        host.step_clock(error)
    await host.run_for(420)
    if ending == "two restarts":
        await restart_host(host)
        await host.run_for(120)
    async with nullcontext() if ending == "step" else stop_process(host.home):
        host.step_clock(-error)
    await host.run_for(1200)
    assert await host.assert_true_readings() >= before


@pytest.mark.parametrize("is_from_boot", [False, True])
async def test_clock_error_longer_than_journal_age_keeps_readings_correct(
    host, is_from_boot
):
    await host.home.add_bus(host.meter)
    await host.run_for(960)
    before = await host.read_journal()
    async with stop_process(host.home) if is_from_boot else nullcontext():
        await host.home.wait(100)
        host.step_clock(-YEAR)
    await host.run_for(1800)
    host.step_clock(YEAR)
    await host.run_for(120)
    assert await host.assert_true_readings() >= before


async def test_future_readings_without_clock_gaps_are_corrected(host):
    before = await host.add_history()
    host.step_clock(YEAR)
    await host.run_for(360)
    async with stop_process(host.home):
        await execute_sql(host.home, "DELETE FROM clock_gaps")
        host.step_clock(-YEAR)
    await host.run_for(1200)
    assert await host.assert_true_readings() >= before


async def test_suspended_host_keeps_its_timestamps(host):
    before = await host.add_history()
    host.step_clock(5 * HOUR)
    await host.run_for(1200)
    assert await host.read_journal() >= before
    assert not host.home.issues


@pytest.mark.parametrize("step", [-YEAR, YEAR])
async def test_statement_spans_a_rollover_during_a_clock_error(host, step):
    home, meter = host.home, host.meter
    first = meter.totals[1] = Decimal("999999.00")
    await home.add_bus(meter)
    await home.wait(1000)
    host.step_clock(step)
    await host.run_for(600, period=20)
    host.step_clock(-step)
    await home.wait(60)
    for _ in range(2):
        await home.skip_time(DAY)
        await home.wait(60)
    response = await home.call_action(
        "get_statement", response=True, start="2027-10-15", end="2027-10-16"
    )
    assert response["meters"][0]["consumption"] == 1.5
    assert home.get_value(meter, "Energy") == first + Decimal("1.5")


@pytest.mark.parametrize(
    ("step", "is_from_boot"),
    [
        (-YEAR, False),
        (-YEAR, True),
        (-200, False),
        (-200, True),
        (200, False),
        (YEAR, False),
    ],
)
async def test_recorder_logs_no_warning(berlin_home, host, caplog, step, is_from_boot):
    """The recorder warns at a sensor's second decrease, so the clock steps twice."""
    home, recorder = host.home, get_instance(berlin_home.hass)

    async def run_recorded(seconds):
        # A step back postpones the recorder's timer. A restart would renew it.
        for _ in range(seconds // 120):
            await host.run_for(120, period=30)
            await wait_for_commit(home.hass)
            recorder.async_periodic_statistics()

    await home.add_bus(host.meter)
    for _ in range(2):
        await run_recorded(1320)
        async with stop_process(home) if is_from_boot else nullcontext():
            host.step_clock(step)
        await run_recorded(360)
        host.step_clock(-step)
    await run_recorded(1200)
    await restart_host(host)
    await host.run_for(60)
    await wait_for_commit(home.hass)
    assert home.get_value(host.meter, "Energy") == host.meter.totals[1]
    assert not home.issues
    assert not [
        record.getMessage()
        for record in caplog.records
        if record.levelno >= logging.WARNING and "recorder" in record.name
    ]
