"""A test driver that acts as a user, through Home Assistant's public interface."""

import asyncio
from contextlib import asynccontextmanager, closing
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
import sqlite3

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.core import HassJob
from homeassistant.data_entry_flow import FlowResultType, section
from homeassistant.helpers import (
    device_registry as dr,
    entity_registry as er,
    issue_registry as ir,
)
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
from homeassistant.util.async_ import get_scheduled_timer_handles
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_purge_done,
)

from tests.recording import wait_for_commit


def _get_form_defaults(schema):
    values = {}
    for key, field in schema.schema.items():
        value = (key.description or {}).get("suggested_value")
        if isinstance(field, section):
            value = _get_form_defaults(field.schema)
        elif value is None and callable(key.default):
            value = key.default()
        if value not in (None, ""):
            values[str(key)] = value
    return values


def _read_files(directory):
    """Return the committed content of the journal and its snapshot, by path."""
    files = {}
    for path in directory.glob("mbus*.db"):
        # SQLite's lock excludes a write that an executor thread has half done.
        with closing(sqlite3.connect(path)) as connection:
            files[path] = connection.serialize()
    return files | {path: path.read_bytes() for path in directory.glob("mbus*.gz")}


def _replace_files(directory, files):
    """Replace the journal and its snapshot with the `files` of `_read_files`."""
    for path in (*directory.glob("mbus*.db"), *directory.glob("mbus*.gz")):
        path.unlink()
    for path, content in files.items():
        path.write_bytes(content)


def _discard_memory(hass):
    """Drop the objects and the retry timers that outlive the unload of all buses."""
    # `async_setup` does not run again, so what it has loaded from files stays.
    for key in hass.data.keys() - {"mbus_pickers", "mbus_profile_registry"}:
        if str(key).startswith("mbus"):
            del hass.data[key]
    for timer in get_scheduled_timer_handles(hass.loop):
        for job in timer._args or ():
            module = isinstance(job, HassJob) and job.target.__module__
            if module and module.startswith("custom_components.mbus"):
                timer.cancel()


class Dialog:
    """A flow and its current result."""

    def __init__(self, hass, manager, result):
        self._hass, self._manager, self.result = hass, manager, result

    def __getitem__(self, key):
        return self.result[key]

    @property
    def error(self):
        return (self.result.get("errors") or {}).get("base")

    @property
    def fields(self):
        return {str(key): value for key, value in self["data_schema"].schema.items()}

    @property
    def form_defaults(self):
        """The values that the frontend prefills, and submits if nothing is changed."""
        return _get_form_defaults(self["data_schema"])

    @property
    def labels(self):
        return [option["label"] for option in self.fields["meters"].config["options"]]

    async def send(self, **values):
        self.result = await self._manager.async_configure(self["flow_id"], values)
        return self

    async def submit(self, **values):
        """Submit `values`, wait for any progress step to finish, and return self."""
        await self.send(**values)
        while self["type"] is FlowResultType.SHOW_PROGRESS:
            await asyncio.sleep(0.5)
            await self.refresh()
        return self

    async def refresh(self):
        self.result = await self._manager.async_configure(self["flow_id"])

    async def choose(self, step):
        return await self.send(next_step_id=step)

    def close(self):
        self._manager.async_abort(self["flow_id"])


class Home:
    def __init__(self, hass, bus, skip=None):
        self.hass, self.bus, self._skip_time = hass, bus, skip
        self.entry = None
        self.url = None

    async def start_flow(self, link, **context):
        flows = self.hass.config_entries.flow
        result = await flows.async_init("mbus", context={"source": "user"} | context)
        return await Dialog(self.hass, flows, result).choose(link)

    async def open_scan_form(self, url=None):
        self.url = url or self.url or await self.bus.serve_tcp()
        dialog = await self.start_flow("serial")
        return await dialog.submit(device=self.url, baudrate=str(self.bus.baudrate))

    async def add_bus(self, *meters, url=None, **scan):
        """Connect `meters`, add the bus, wait for the readouts, and return the entry.

        All meters that the scan finds are added. `scan` overrides the scan form's
        fields.
        """
        self.bus.meters.extend(meters)
        last_address = max((meter.address for meter in self.bus.meters), default=0)
        dialog = await self.open_scan_form(url)
        await dialog.submit(
            **{"method": "primary", "last_address": last_address} | scan
        )
        if dialog["type"] is FlowResultType.FORM:
            assert dialog["step_id"] == "meters", dialog.error
            await dialog.submit()
        self.entry = dialog["result"]
        await self.hass.async_block_till_done()
        await self.wait(2 + 7 * len(self.bus.meters))
        return self.entry

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        await self.hass.async_block_till_done()

    async def skip_time(self, seconds):
        """Advance the clock by `seconds` in one step, during which no timer fires."""
        self._skip_time(seconds)
        await self.wait(0)

    async def purge_recorder(self):
        """Purge the recorder down to ten days, as it does each night."""
        await self.hass.services.async_call(
            "recorder", "purge", {"keep_days": 10}, True
        )
        await async_wait_purge_done(self.hass)

    async def remove_meter(self, meter):
        subentry_id = self.get_subentry(meter).subentry_id
        self.hass.config_entries.async_remove_subentry(self.entry, subentry_id)
        await self.wait(5)

    async def reload(self):
        assert await self.hass.config_entries.async_reload(self.entry.entry_id)

    @property
    def journal_path(self):
        return Path(self.hass.config.path(".storage/mbus.journal.db"))

    @property
    def snapshot_path(self):
        return self.journal_path.with_suffix(".snapshot.gz")

    def copy_files(self):
        """Return the content of the journal and its snapshot, by path."""
        return _read_files(self.journal_path.parent)

    @asynccontextmanager
    async def stop_process(self):
        """Unload all buses and discard our memory; set them up again on exit.

        Home Assistant's registries, config entries and recorder keep running.
        """
        hass = self.hass
        entries = hass.config_entries.async_loaded_entries("mbus")
        for entry in entries:
            await hass.config_entries.async_unload(entry.entry_id)
        await hass.async_block_till_done()
        _discard_memory(hass)
        yield
        for entry in entries:
            assert await hass.config_entries.async_setup(entry.entry_id)

    async def restart_with_files(self, files):
        """Restart with only `files`, which are all or some of `copy_files`."""
        async with self.stop_process():
            _replace_files(self.journal_path.parent, files)

    async def simulate_power_loss(self):
        """Restart all buses from our files as they are now, with nothing in memory.

        An unload is the only way to stop a bus, so its final writes are reverted.
        """
        await self.restart_with_files(self.copy_files())

    async def restart_without_journal(self):
        """Restart with the journal deleted, so that its snapshot is restored."""
        async with self.stop_process():
            self.journal_path.unlink()

    async def restart_without_files(self):
        """Restart with the journal and its snapshot deleted."""
        await self.restart_with_files({})

    async def swap_meter(self, new, seconds=100):
        """Make `new` the only meter on the bus, wait `seconds`, and return `new`."""
        self.bus.meters[:] = [new]
        await self.wait(seconds)
        return new

    def _get_all_devices(self):
        return dr.async_entries_for_config_entry(
            dr.async_get(self.hass), self.entry.entry_id
        )

    def get_device(self, meter):
        devices = self._get_all_devices()
        if isinstance(meter, dr.DeviceEntry):
            return next(device for device in devices if device.id == meter.id)
        (device,) = [device for device in devices if device.serial_number == meter.id]
        return device

    @property
    def devices(self):
        """The devices of the meters, without that of the bus."""
        return [
            device for device in self._get_all_devices() if device.config_subentry_id
        ]

    def get_subentry(self, meter):
        return self.entry.subentries[self.get_device(meter).config_subentry_id]

    def get_entities(self, meter):
        """Return the entity registry entries of `meter`, by original name."""
        entries = er.async_entries_for_device(
            er.async_get(self.hass), self.get_device(meter).id, True
        )
        by_name = {entry.original_name: entry for entry in entries}
        assert len(by_name) == len(entries), "two entities have one name"
        return by_name

    @property
    def sensors(self):
        """The states of all sensors but each meter's Status."""
        states = self.hass.states.async_all("sensor")
        return [state for state in states if not state.entity_id.endswith("_status")]

    def get_entity_id(self, meter, name):
        return self.get_entities(meter)[name].entity_id

    def get_state(self, meter, name):
        return self.hass.states.get(self.get_entity_id(meter, name))

    def get_value(self, meter, name):
        """Return the state of the entity `name` of `meter`, as a Decimal if numeric."""
        state = self.get_state(meter, name).state
        return Decimal(state) if state[-1].isdigit() else state

    async def enable_all_entities(self):
        registry = er.async_get(self.hass)
        for entry in er.async_entries_for_config_entry(registry, self.entry.entry_id):
            registry.async_update_entity(entry.entity_id, disabled_by=None)
        # Home Assistant reloads by itself after 30 s.
        await self.wait(35 + 4 * len(self.bus.meters))

    async def call_action(self, action, meter=None, *, response=False, **data):
        """Call `mbus.<action>` with `data` on `meter`, or on the bus if it is None.

        Return the action's response if `response` is true.
        """
        if meter is None:
            data["config_entry_id"] = self.entry.entry_id
        else:
            data["device_id"] = self.get_device(meter).id
        return await self.hass.services.async_call(
            "mbus", action, data, blocking=True, return_response=response
        )

    async def read_meter(self, meter, times=1):
        for _ in range(times):
            await self.call_action("read_meter", meter)

    async def open_meter_dialog(self, step, meter=None):
        """Select `step` in the menu of `meter` or of "Add meter"; return the dialog."""
        context = {"source": "user"}
        if meter is not None:
            context = {
                "source": "reconfigure",
                "subentry_id": self.get_subentry(meter).subentry_id,
            }
        flows = self.hass.config_entries.subentries
        result = await flows.async_init((self.entry.entry_id, "meter"), context=context)
        return await Dialog(self.hass, flows, result).choose(step)

    async def configure_meter(self, meter, **settings):
        dialog = await self.open_meter_dialog("settings", meter)
        await dialog.submit(**settings)
        await self.hass.async_block_till_done()
        return dialog

    async def configure_bus(self, **options):
        flows = self.hass.config_entries.options
        dialog = Dialog(self.hass, flows, await flows.async_init(self.entry.entry_id))
        await dialog.submit(**options)
        await self.hass.async_block_till_done()

    @property
    def issues(self):
        issues = ir.async_get(self.hass).issues.values()
        return {
            issue.translation_key: issue for issue in issues if issue.domain == "mbus"
        }

    async def open_repair(self, translation_key):
        assert await async_setup_component(self.hass, "repairs", {})
        flows = repairs_flow_manager(self.hass)
        context = {"issue_id": self.issues[translation_key].issue_id}
        return Dialog(self.hass, flows, await flows.async_init("mbus", context=context))

    async def get_long_term_sum(self, entity_id):
        """Wait for the hour to end, and return the long-term sum of `entity_id`."""
        return (await self.get_long_term_sums(entity_id))[0]

    async def get_long_term_sums(self, *entity_ids):
        """Wait for the hour to end, and return the long-term sums of `entity_ids`."""
        now = dt_util.utcnow()
        await self.wait(3600 - now.minute * 60 + 400)
        await wait_for_commit(self.hass)
        rows = await get_instance(self.hass).async_add_executor_job(
            statistics.statistics_during_period,
            self.hass,
            now - timedelta(hours=2),
            None,
            set(entity_ids),
            "hour",
            None,
            {"sum"},
        )
        # The recorder adds floats; no meter here has more than three decimals.
        return [Decimal(f"{rows[name][-1]['sum']:.6f}") for name in entity_ids]
