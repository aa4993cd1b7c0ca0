"""Tests of meters that send live or monthly values only after a command."""

import asyncio
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pytest

from simulator import AbbA43, Fault, IneproPro, LoggingHeatMeter, Replay, Supercal531
from tests.history import conftest as history_fixtures
from tests.history.conftest import get_monthly_changes
from tests.registry.test_user_profiles import reload_profiles
from tests.telegrams import ELECTRICITY, HEAT, build_frame, create_replay_meter

# The month ends below require the history tests' fixed start date and time zone.
skip_time = history_fixtures.skip_time
mock_recorder_before_hass = history_fixtures.mock_recorder_before_hass
berlin_home = history_fixtures.berlin_home

MONTH_END_READINGS = {
    date(2027, 7, 31): (Decimal("9000.02"), Decimal("1000.56")),
    date(2027, 8, 31): (Decimal("9500.02"), Decimal("1100.56")),
    date(2027, 9, 30): (Decimal("10200.02"), Decimal("1200.56")),
}
DATA_LOGGER_PROFILE = "maker: SIM\nmonths: {command: 50 40, back: 50 00}\n"


def get_sent_commands(bus):
    """Return the CI field and data of each SND_UD, except secondary selections."""
    sent = (
        request[6:-2].hex(" ").upper() for request in bus.requests if request[0] == 0x68
    )
    return [command for command in sent if not command.startswith("52")]


def create_a43_meter(address=1):
    meter = AbbA43("43434343", address)
    meter.months = MONTH_END_READINGS
    return meter


def create_logging_meter(meter_id="71260934", address=1):
    meter = LoggingHeatMeter(meter_id, address)
    meter.months = {
        end: value + 12000 for end, (value, _) in MONTH_END_READINGS.items()
    }
    return meter


async def confirm_profile_commands(home):
    dialog = await home.open_repair("profile_commands")
    await dialog.submit()
    await home.wait(30)
    return dialog


async def test_inepro_values_and_unique_id(home):
    await home.add_bus(meter := IneproPro("20000001", 1))
    assert home.get_device(meter).manufacturer == "Inepro"
    assert home.get_value(meter, "Energy import") == Decimal("10600.02")
    assert home.get_value(meter, "Energy export") == Decimal("1234.56")
    assert home.get_value(meter, "Voltage L2") == Decimal("230.02")
    assert home.get_value(meter, "Power (inferred)") == 2100
    for name in ("Energy", "Energy L1"):
        combined = home.get_entities(meter)[name]
        assert (combined.disabled, combined.original_device_class) == (True, None)
    # Earlier releases decoded the manufacturer as SIE; the unique ID keeps that.
    assert home.get_entities(meter)["Energy"].unique_id == "SIE-20000001-02_energy"


async def test_profile_matches_the_uncorrected_manufacturer_code(
    home, profile_directory
):
    (profile_directory / "mine.yaml").write_text("maker: SIE\nmodel: Garage")
    await home.add_bus(meter := IneproPro("20000001", 1))
    assert home.get_device(meter).model == "Garage"


async def test_acknowledged_request_is_followed_by_a_readout(home, profile_directory):
    class AcknowledgingMeter(Replay):
        def _parse_command(self, request):
            return self.select_next_page if request.ci == 0xB2 else None

        def select_next_page(self):
            self.next = bytes(build_frame("02 2B 0700", "ACM", ELECTRICITY))

        def _build_telegram(self, index, spike):
            sent, self.next = getattr(self, "next", None), None
            return sent or super()._build_telegram(index, spike)

    (profile_directory / "acme.yaml").write_text("maker: ACM\nrequests: B2")
    meter = AcknowledgingMeter([bytes(build_frame("01 06 05", "ACM", ELECTRICITY))], 1)
    await home.add_bus(meter)
    assert (home.get_value(meter, "Energy"), home.get_value(meter, "Power")) == (5, 7)


@pytest.mark.parametrize("address", [0, 1], ids=["by ID", "by address"])
@pytest.mark.parametrize("page", [1, 3], ids=["on page 1", "left on page 3"])
async def test_sontex_is_read_page_by_page(home, bus, address, page):
    meter = Supercal531("53153153", address)
    meter.page = page
    await home.add_bus(meter)
    meter.consume(4)
    meter.power = 7000
    bus.requests.clear()
    await home.wait(900)
    assert get_sent_commands(bus) == ["51 01 FF 08 01", "51 01 FF 08 03"]
    assert (home.get_value(meter, "Energy"), home.get_value(meter, "Power")) == (
        23460,
        7000,
    )
    assert (home.get_value(meter, "Status"), home.issues) == ("OK", {})


async def test_lost_page_command_is_retried(home):
    await home.add_bus(meter := Supercal531("53153153", 1))
    meter.consume(4)
    meter.inject(Fault.LOST_COMMAND, 2)
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == 23460


async def test_readout_fails_if_page_selection_fails(home):
    await home.add_bus(meter := Supercal531("53153153", 1))
    meter.inject(Fault.LOST_COMMAND, 30)
    with pytest.raises(Exception, match="does not answer"):
        await home.read_meter(meter)


async def test_meter_without_page_support_is_read_normally(home):
    await home.add_bus(
        meter := create_replay_meter("01 06 05", "SON", HEAT, version=0x0D)
    )
    await home.wait(3600)
    assert (home.get_value(meter, "Energy"), home.get_value(meter, "Status")) == (
        5,
        "OK",
    )


@pytest.mark.parametrize("address", [0, 1], ids=["by ID", "by address"])
async def test_abb_months_are_offered_and_imported(berlin_home, bus, address):
    await berlin_home.add_bus(meter := create_a43_meter(address))
    # 15 October 2027, as type G.
    assert get_sent_commands(bus) == ["51 02 EC FF F9 19 6F 3A"]
    assert (meter.selected_until, set(berlin_home.issues)) == (None, {"history"})
    await berlin_home.call_action("import_history", meter)
    await berlin_home.wait(4000)
    assert await get_monthly_changes(berlin_home, meter, "Energy import") == [
        0,
        500,
        700,
        400,
    ]
    assert await get_monthly_changes(berlin_home, meter, "Energy export") == [
        0,
        100,
        100,
        34,
    ]
    assert len(get_sent_commands(bus)) == 2, "polls must not request monthly values"
    assert not [name for name in berlin_home.get_entities(meter) if "stored" in name]


async def test_get_readings_requests_monthly_values(home, bus):
    await home.add_bus(meter := create_a43_meter())
    assert not get_sent_commands(bus)
    (found,) = (
        await home.call_action("get_readings", response=True, date="2027-08-31")
    )["meters"]
    assert [(r["value"], r["source"]) for r in found["readings"]] == [
        (9500.02, "stored"),
        (1100.56, "stored"),
    ]
    assert home.get_value(meter, "Energy import") == Decimal("10600.02")


async def test_unknown_command_requires_confirmation(
    berlin_home, bus, profile_directory
):
    (profile_directory / "sim.yaml").write_text(DATA_LOGGER_PROFILE)
    await berlin_home.add_bus(
        meter := create_logging_meter(),
        second_meter := create_logging_meter("71260935", 2),
    )
    await berlin_home.call_action("import_history", meter)
    dialog = await berlin_home.open_repair("profile_commands")
    placeholders = dialog["description_placeholders"]
    assert placeholders["commands"] == "- `50 40`\n- `50 00`"
    assert meter.id in placeholders["names"]
    assert second_meter.id in placeholders["names"]
    assert not get_sent_commands(bus)

    # The confirmation covers only the commands that were displayed.
    (profile_directory / "sim.yaml").write_text(DATA_LOGGER_PROFILE.replace("40", "41"))
    await reload_profiles(berlin_home)
    await dialog.submit()
    assert dialog["description_placeholders"]["commands"].startswith("- `50 41`")
    assert not get_sent_commands(bus)

    (profile_directory / "sim.yaml").write_text(DATA_LOGGER_PROFILE)
    await reload_profiles(berlin_home)
    await confirm_profile_commands(berlin_home)
    await berlin_home.reload()
    await berlin_home.wait(1000)
    assert "profile_commands" not in berlin_home.issues
    await berlin_home.call_action("import_history", second_meter)
    await berlin_home.wait(4000)
    assert await get_monthly_changes(berlin_home, second_meter) == [0, 500, 700, 1256]
    assert berlin_home.get_value(second_meter, "Energy") == 23456


async def test_command_is_trusted_only_for_its_manufacturer(
    home, bus, profile_directory
):
    (profile_directory / "acme.yaml").write_text("maker: ACM\npages: 51 01 FF 08 03")
    await home.add_bus(meter := create_replay_meter("01 06 05", "ACM", HEAT))
    await home.wait(2000)
    assert (get_sent_commands(bus), set(home.issues)) == ([], {"profile_commands"})
    assert home.get_value(meter, "Energy") == 5
    (profile_directory / "acme.yaml").unlink()
    await reload_profiles(home)
    assert not home.issues


@pytest.mark.parametrize(
    "interruption", ["silence", "reload", "power cut", "profile deleted"]
)
async def test_interrupted_selection_publishes_no_stored_values(
    home, profile_directory, interruption
):
    (profile_directory / "sim.yaml").write_text(DATA_LOGGER_PROFILE)
    await home.add_bus(meter := create_logging_meter())
    await confirm_profile_commands(home)
    request_task = asyncio.create_task(
        home.call_action("get_readings", response=True, date="2027-08-31")
    )
    while not meter.sends_months:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    meter.silent = True
    if interruption == "profile deleted":
        (profile_directory / "sim.yaml").unlink()
        await reload_profiles(home)
    if interruption == "power cut":
        await home.simulate_power_loss()
    elif interruption != "silence":
        await home.reload()
    with suppress(Exception):
        await request_task
    await home.wait(60)
    assert meter.sends_months
    meter.silent = False
    meter.consume(4)
    response = await home.call_action("read_meter", meter, response=True)
    assert {r["key"]: r["value"] for r in response["readings"]}["energy"] == 23460
    assert (meter.sends_months, home.get_value(meter, "Status")) == (False, "OK")


async def test_selection_requires_an_acknowledged_restore_command(
    home, bus, profile_directory
):
    (profile_directory / "sim.yaml").write_text(
        DATA_LOGGER_PROFILE.replace("50 00", "50 10")
    )
    await home.add_bus(meter := create_logging_meter())
    await confirm_profile_commands(home)
    await home.call_action("get_readings", response=True, date="2027-08-31")
    assert set(get_sent_commands(bus)) == {"50 10"}
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == 23456


async def test_repair_aborts_after_its_profile_is_deleted(home, profile_directory):
    (profile_directory / "sim.yaml").write_text(DATA_LOGGER_PROFILE)
    await home.add_bus(create_logging_meter())
    dialog = await home.open_repair("profile_commands")
    (profile_directory / "sim.yaml").unlink()
    await reload_profiles(home)
    assert (await dialog.submit())["reason"] == "gone"
