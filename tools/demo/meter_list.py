"""The installer's list of the simulated building."""

from collections.abc import Iterable
from datetime import date, timedelta

from tools.instance import Client

from .building import InstalledMeter


def format_meter_list(building: Iterable[InstalledMeter]) -> str:
    """Return the list for `building` as tab-separated text."""
    rows = [("ID", "Name", "Area", "Main meter", "Calibrated until", "Role")]
    for installed in building:
        if entry := installed.list_entry:
            until = date.today() + timedelta(days=entry.calibrated_days)
            rows.append(
                (
                    installed.meter.id,
                    entry.name,
                    entry.area,
                    entry.main_id,
                    str(until),
                    entry.role,
                )
            )
    return "".join("\t".join(row) + "\n" for row in rows)


def format_roles(building: Iterable[InstalledMeter]) -> str:
    """Return a list with only the roles of the meters in `building`."""
    return "ID,Role\n" + "".join(
        f"{installed.meter.id},{installed.list_entry.role}\n"
        for installed in building
        if installed.list_entry
    )


async def apply_list(client: Client, text: str) -> None:
    """Apply the meter list `text` to the only bus."""
    (entry,) = await client.send_command("config_entries/get", domain="mbus")
    await client.call_action(
        "mbus",
        "set_meter_list",
        config_entry_id=entry["entry_id"],
        text=text,
        apply=True,
    )
