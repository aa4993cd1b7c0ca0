"""A driver for Home Assistant's data entry flows."""

import asyncio
from dataclasses import dataclass
from typing import Any

from homeassistant.data_entry_flow import FlowResultType


@dataclass(slots=True)
class Dialog:
    """A flow manager and the current step of one of its flows."""

    manager: Any
    step: Any

    async def submit(self, **user_input: Any) -> Dialog:
        """Submit `user_input`, wait for the end of any progress, and return self."""
        flow_id = self.step["flow_id"]
        self.step = await self.manager.async_configure(flow_id, user_input)
        while self.step["type"] is FlowResultType.SHOW_PROGRESS:
            await asyncio.sleep(1)
            self.step = await self.manager.async_configure(flow_id)
        if errors := self.step.get("errors"):
            raise RuntimeError(f"The flow rejected {user_input}: {errors}")
        return self

    async def choose(self, option: str) -> Dialog:
        """Select the menu item `option`, and return self."""
        return await self.submit(next_step_id=option)

    async def pick(self, name: str) -> Dialog:
        """Select the value labelled `name` in "Explain a value", and return self."""
        options = self.step["data_schema"].schema["value"].config["options"]
        values = {
            option["label"].partition(":")[0]: option["value"] for option in options
        }
        return await self.submit(value=values[name])
