"""Subentry flow steps in which the user defines the meaning of a record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
import time
from typing import Any

from homeassistant.config_entries import SubentryFlowResult
from homeassistant.data_entry_flow import AbortFlow
from homeassistant.helpers.selector import (
    BooleanSelector,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
    TextSelector,
)
import voluptuous as vol

from ..core.decisions import apply_explanations
from ..core.dial import get_dial_reading
from ..core.meter_state import MeterState
from ..core.reinterpretation import Rescaling, apply_profile
from ..mbuslib import (
    Measurand,
    MeasurandRole,
    ProfileEditor,
    ProfileRegistry,
    Quantity,
    Reading,
    ValueForm,
)
from ..registry.entity_lookup import get_sensor_entity_id
from ..registry.translations import Translations, escape_markdown
from ..statistics.amendments import async_has_statistics
from .base_flows import MeterSteps, async_get_user_translations
from .form_fields import UserInput, build_labeled_select

Q = Quantity
_NONE = "none"
_UNCHANGED = "unchanged"
_QUANTITIES = (
    *(Q.ENERGY, Q.PARTIAL_ENERGY, Q.COOLING_ENERGY, Q.REACTIVE_ENERGY),
    *(Q.APPARENT_ENERGY, Q.POWER, Q.REACTIVE_POWER, Q.APPARENT_POWER),
    *(Q.VOLTAGE, Q.CURRENT, Q.FREQUENCY, Q.POWER_FACTOR),
    *(Q.VOLUME, Q.COOLING_VOLUME, Q.VOLUME_FLOW, Q.MASS, Q.HEAT_COST_UNITS),
    *(Q.TEMPERATURE, Q.FLOW_TEMPERATURE, Q.RETURN_TEMPERATURE),
    *(Q.TEMPERATURE_DIFFERENCE, Q.PRESSURE, Q.HUMIDITY),
    *(Q.BATTERY, Q.BATTERY_VOLTAGE, Q.DIMENSIONLESS),
)
_CHOICES = {
    "quantity": (_UNCHANGED, *map(str, _QUANTITIES)),
    "medium": (_NONE, *ProfileEditor.MEDIA),
    "direction": (_NONE, *ProfileEditor.DIRECTIONS),
    "phase": (_NONE, *ProfileEditor.PHASES),
    "tariff": (_NONE, "1", "2", "3", "4"),
}


@dataclass(frozen=True, slots=True)
class _ExplanationDraft:
    """An unsaved rule for one record of the readout in which it was selected."""

    explanations: ProfileEditor
    record_index: int
    original_reading: Reading
    user_input: UserInput = None
    rule_fields: dict[str, str] | None = None

    @property
    def profile(self) -> str:
        return self.explanations.render_with_rule(self.record_index, self.rule_fields)

    def is_volume(self, user_input: dict[str, Any]) -> bool:
        """Return whether the record is a volume with `user_input` applied."""
        if user_input["quantity"] == _UNCHANGED:
            return self.original_reading.measurand.quantity is Q.VOLUME
        return bool(user_input["quantity"] == Q.VOLUME)


def _get_numeric_readings(
    profiles: ProfileRegistry, explanations: ProfileEditor, profile: str
) -> dict[int, Reading]:
    """Return the numeric readings that `profile` yields, by record index."""
    interpretation = profiles.interpret(explanations.telegrams, profile)
    return {
        index: interpretation.readings[key]
        for index, key in enumerate(interpretation.record_keys)
        if key and interpretation.readings[key].measurand.form is ValueForm.NUMBER
    }


class ExplainSteps(MeterSteps):
    """Steps that select a record, define its meaning, preview the result and save."""

    _draft: _ExplanationDraft
    _translations: Translations
    _continues_total: bool
    _selectable_readings: tuple[ProfileEditor, dict[int, Reading]]

    def _format_reading(self, reading: Reading) -> str:
        translations, measurand, value = (
            self._translations,
            reading.measurand,
            reading.display_value,
        )
        amount = (
            translations.format_amount(value, measurand.unit)
            if isinstance(value, Decimal)
            else "?"
        )
        return escape_markdown(f"{translations.get_sensor_name(measurand)}: {amount}")

    async def async_step_explain(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the form that selects a record, with the unexplained ones first."""
        self._translations, meter = (
            await async_get_user_translations(self.hass),
            self._meter,
        )
        if user_input is not None:
            explanations, readings = self._selectable_readings
            index = int(user_input["value"])
            self._draft = _ExplanationDraft(explanations, index, readings[index])
            if explanations.get_explanation(index) is None:
                return await self.async_step_meaning()
            return await self.async_step_explained()
        if meter.state.latest.readout is None:
            await self._bus.source.try_read(meter)
        if (readout := meter.state.latest.readout) is None:
            raise AbortFlow("not_read")
        profile = meter.state.settings.profile
        explanations = ProfileEditor(profile, readout.all_telegrams)
        if not (
            readings := _get_numeric_readings(
                self._meter.profiles, explanations, profile
            )
        ):
            raise AbortFlow("nothing_to_explain")
        self._selectable_readings = explanations, readings
        indexes = sorted(
            readings,
            key=lambda n: readings[n].measurand.role is not MeasurandRole.UNEXPLAINED,
        )
        names = {str(index): self._format_reading(readings[index]) for index in indexes}
        select = build_labeled_select(names, SelectSelectorMode.DROPDOWN)
        return self.async_show_form(
            step_id="explain",
            data_schema=vol.Schema({vol.Required("value"): select}),
            description_placeholders={
                "name": escape_markdown(meter.state.display_name)
            },
        )

    async def async_step_explained(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the menu that edits, undoes or exports an existing explanation."""
        return self.async_show_menu(
            step_id="explained",
            menu_options=["meaning", "undo", "show_profile"],
            description_placeholders={
                "value": self._format_reading(self._draft.original_reading)
            },
        )

    async def async_step_meaning(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the form for the record's meaning, and validate `user_input`."""
        draft, error = self._draft, None
        if user_input is not None:
            factor = ProfileEditor.parse_factor(user_input.get("factor", ""))
            offset = ProfileEditor.parse_offset(user_input.get("offset", ""))
            name = " ".join(user_input.get("name", "").split())
            if (
                factor is None
                or ProfileEditor.parse_factor(
                    f"{factor * draft.original_reading.measurand.factor:f}"
                )
                is None
            ):
                error = "invalid_factor"
            elif offset is None:
                error = "invalid_offset"
            elif name and not ProfileEditor.is_valid_name(name):
                error = "invalid_name"
            elif user_input["medium"] != _NONE and not draft.is_volume(user_input):
                error = "medium_needs_volume"
            else:
                rule_fields = self._build_rule_fields(user_input, factor, name)
                if offset or draft.original_reading.measurand.offset:
                    rule_fields["offset"] = f"{offset:f}"
                self._draft = replace(
                    draft, user_input=user_input, rule_fields=rule_fields
                )
                return await self.async_step_result()
        return self.async_show_form(
            step_id="meaning",
            data_schema=self.add_suggested_values_to_schema(
                self._build_meaning_schema(),
                user_input
                or draft.user_input
                or {"name": draft.original_reading.measurand.label},
            ),
            description_placeholders={
                "value": self._format_reading(draft.original_reading)
            },
            errors={"base": error} if error else None,
        )

    def _build_meaning_schema(self) -> vol.Schema:
        draft = self._draft
        measurand = draft.original_reading.measurand
        details = dict(measurand.details)
        current_values = {*details, details.get("tariff"), measurand.quantity}
        fields: dict[Any, Any] = {}
        for key, options in _CHOICES.items():
            default = next(
                (option for option in options if option in current_values), options[0]
            )
            fields[vol.Required(key, default=default)] = SelectSelector(
                SelectSelectorConfig(
                    options=list(options),
                    translation_key="input_medium" if key == "medium" else key,
                    mode=SelectSelectorMode.DROPDOWN,
                )
            )
        fields[vol.Optional("factor", default="1")] = TextSelector()
        # A default would return when the user clears the field.
        suggestion = {"suggested_value": f"{measurand.offset:f}"}
        fields[vol.Optional("offset", description=suggestion)] = TextSelector()
        fields[vol.Optional("name")] = TextSelector()
        if draft.explanations.headers[draft.record_index].storage:
            is_live = (
                measurand.role is MeasurandRole.LIVE
                and not measurand.is_substitute_total
            )
            fields[vol.Required("is_live", default=is_live)] = BooleanSelector()
        return vol.Schema(fields)

    def _build_rule_fields(
        self, user_input: dict[str, Any], factor: Decimal, name: str
    ) -> dict[str, str]:
        """Return the `then` fields of the rule for `user_input`, `factor` and `name`.

        The fields are complete, so that the rule overrides any other.
        """
        draft = self._draft
        header, measurand = (
            draft.explanations.headers[draft.record_index],
            draft.original_reading.measurand,
        )
        details = dict(measurand.details)
        rule_fields = {key: user_input[key] for key in _CHOICES}
        if rule_fields["quantity"] in (_UNCHANGED, measurand.quantity):
            # With an unchanged quantity, keep the unit, channel and input.
            previous_fields = (
                draft.explanations.get_explanation(draft.record_index) or {}
            )
            del rule_fields["quantity"]
            rule_fields = {
                k: previous_fields[k]
                for k in ("quantity", "unit")
                if k in previous_fields
            } | rule_fields
            rule_fields |= {
                k: details[k]
                for k in ("channel", "input")
                if k in details and measurand.role is not MeasurandRole.UNEXPLAINED
            }
            if (
                measurand.has_stated_unit
                and measurand.unit
                and measurand.quantity in ProfileEditor.QUANTITIES
            ):
                rule_fields = {
                    "quantity": measurand.quantity.value,
                    **rule_fields,
                    "unit": measurand.unit,
                }
        if rule_fields["medium"] != _NONE:
            # The number distinguishes the input from the meter's own volume.
            rule_fields |= {k: details[k] for k in ("channel", "input") if k in details}
        elif not measurand.medium:
            del rule_fields["medium"]
        if rule_fields["tariff"] == _NONE:
            tariff = details.get("tariff", "0")
            rule_fields["tariff"] = "0" if tariff in _CHOICES["tariff"] else tariff
        if header.storage and not user_input["is_live"]:
            rule_fields["storage"] = str(header.storage)
        if "inferred" in details:
            rule_fields["inferred"] = "false"
        if measurand.factor * factor != 1 or measurand.factor != 1:
            rule_fields["factor"] = f"{(measurand.factor * factor).normalize():f}"
        return rule_fields | ({"name": name} if name else {})

    async def async_step_result(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the value that the display should have, without saving the rule."""
        draft, telegrams = self._draft, self._draft.explanations.telegrams
        interpretation = self._meter.profiles.interpret(telegrams, draft.profile)
        reading = interpretation.readings[
            interpretation.record_keys[draft.record_index] or ""
        ]
        state, layout = apply_profile(
            self._meter.state,
            self._meter.profiles,
            telegrams,
            draft.profile,
            time.time(),
            Rescaling.RESTATE,
        )
        measurand = layout.sensors.get(reading.measurand.key, reading.measurand)
        reading = get_dial_reading(state, measurand, reading)
        self._continues_total = await self._async_would_statistics_jump(measurand)
        return self.async_show_menu(
            step_id="result",
            menu_options=[
                "keep",
                *["afresh"] * self._continues_total,
                "meaning",
                "discard",
            ],
            description_placeholders={
                "before": self._format_reading(draft.original_reading),
                "after": self._format_reading(reading),
                "note": " ".join(self._iter_notes(state, measurand, reading)),
            },
        )

    def _iter_notes(
        self, restated: MeterState, measurand: Measurand, reading: Reading
    ) -> Iterator[str]:
        """Yield how the sensor of `measurand` differs from the display's `reading`."""
        labels, format_amount = (
            self._translations.labels,
            self._translations.format_amount,
        )
        ratio = restated.settings.ratios.get_factor(measurand.scaling)
        if ratio != 1 and isinstance(reading.value, Decimal):
            yield labels["with_ratio"].format(
                ratio=format_amount(ratio, None),
                value=format_amount(reading.value * ratio, reading.measurand.unit),
            )
        if self._continues_total:
            present, restarted = (
                format_amount(total.peak - total.reset_baseline, measurand.unit)
                for total in (
                    state.totals_state[measurand.key]
                    for state in (self._meter.state, restated)
                )
            )
            yield labels["total_goes_on"].format(present=present, restarted=restarted)
        elif measurand.is_total and measurand.offset:
            yield labels["total_has_offset"]

    async def _async_would_statistics_jump(self, measurand: Measurand) -> bool:
        """Return whether `measurand` gives a total with statistics a new factor."""
        meter = self._meter.state
        total, entity_id = (
            meter.totals_state[measurand.key],
            get_sensor_entity_id(self.hass, meter, measurand.key),
        )
        remains_total = measurand.key in meter.catalog.totals and measurand.is_total
        is_rescaled = (
            remains_total
            and total.segments
            and total.current_segment.scale.gain != measurand.factor
        )
        return bool(
            is_rescaled
            and entity_id
            and await async_has_statistics(self.hass, entity_id)
        )

    async def async_step_discard(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Abort without saving the draft."""
        return self.async_abort(reason="explanation_discarded")

    async def async_step_keep(self, user_input: UserInput = None) -> SubentryFlowResult:
        """Save the rule, and keep the total's statistics."""
        return await self._async_save_and_finish(
            Rescaling.CONTINUE_EXPLAINED if self._continues_total else Rescaling.RESTATE
        )

    async def async_step_afresh(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Save the rule, and delete the total's statistics."""
        return await self._async_save_and_finish(Rescaling.RESTART)

    async def _async_save_and_finish(self, rescaling: Rescaling) -> SubentryFlowResult:
        await self._async_save_rule(self._draft.rule_fields, rescaling)
        return self.async_abort(
            reason="explanation_kept",
            description_placeholders=self._build_profile_placeholders(),
        )

    async def async_step_undo(self, user_input: UserInput = None) -> SubentryFlowResult:
        """Remove the rule for the selected record."""
        await self._async_save_rule(None, Rescaling.UNDO)
        return self.async_abort(reason="explanation_undone")

    async def async_step_show_profile(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Abort with the meter's profile as YAML, for the user to share."""
        return self.async_abort(
            reason="profile_shown",
            description_placeholders=self._build_profile_placeholders(),
        )

    def _build_profile_placeholders(self) -> dict[str, str]:
        # No profile line starts with user input, so none can close the code block.
        return {"profile": f"```yaml\n{self._meter.state.settings.profile}```"}

    async def _async_save_rule(
        self, rule_fields: dict[str, str] | None, rescaling: Rescaling
    ) -> None:
        draft, bus, meter = self._draft, self._bus, self._meter
        telegrams = draft.explanations.telegrams
        # Another flow may have changed the profile since the draft was created.
        editor = ProfileEditor(meter.state.settings.profile, telegrams)
        await apply_explanations(
            bus.manager,
            meter,
            telegrams,
            editor.render_with_rule(draft.record_index, rule_fields),
            rescaling,
        )
        # A value that has just become a total needs a readout of its own.
        read_coroutine = bus.source.try_read(meter)
        bus.config_entry.async_create_background_task(self.hass, read_coroutine, "read")
