"""Form for the user's decision on an implausible increase or a decrease of totals."""

from collections.abc import Mapping
from decimal import Decimal

from homeassistant.helpers.selector import SelectSelectorMode
from homeassistant.helpers.typing import VolDictType
import voluptuous as vol

from ..core.meter_state import MeterState
from ..mbuslib import Measurand, MeasurandKind
from ..registry.translations import Translations, escape_markdown
from ..totals import OpenQuestion, UserDecision
from ..totals.questions import answer_question, get_total_before
from ..totals.segment import ZERO, Sample
from .form_fields import build_labeled_select, build_translated_select

CONF_ANSWER = "answer"
CONF_TOTALS = "totals"


def build_decision_schema(
    meter: MeterState, questions: Mapping[str, OpenQuestion], translations: Translations
) -> vol.Schema:
    """Return a schema with the decision options of `questions`.

    With several questions, it also has a field that selects the totals.
    """
    options = list(
        dict.fromkeys(
            option
            for question in questions.values()
            for option in question.candidate.decision_options
        )
    )
    # A script gets the most likely option. The form preselects none, since a wrong
    # decision changes the statistics permanently.
    decision_field = vol.Required(
        CONF_ANSWER, default=options[0].value, description={"suggested_value": ""}
    )
    fields: VolDictType = {
        decision_field: build_translated_select(
            options, "verdict", SelectSelectorMode.LIST
        )
    }
    if len(questions) > 1:
        names = {key: _get_total_name(meter, key, translations) for key in questions}
        totals_field = vol.Required(CONF_TOTALS, default=list(questions))
        fields[totals_field] = build_labeled_select(names, multiple=True)
    return vol.Schema(fields)


def build_decision_placeholders(
    meter: MeterState, questions: Mapping[str, OpenQuestion], translations: Translations
) -> dict[str, str]:
    """Return the description placeholders for the `questions` of `meter`.

    Only the first total is shown beside the options. The list of all totals comes last,
    since ten totals would push the fields out of view.
    """
    changes = {
        key: _format_change(meter, key, question, translations)
        for key, question in questions.items()
    }
    effects = {
        key: [
            f"- {_format_decision_effect(meter, key, question, decision, translations)}"
            for decision in question.candidate.decision_options
        ]
        for key, question in questions.items()
    }
    first_key, *other_keys = questions
    summary = translations.labels["more_totals"].format(
        total=changes[first_key], count=len(other_keys)
    )
    return {
        "name": escape_markdown(meter.display_name),
        "first": summary if other_keys else changes[first_key],
        "bookings": "\n".join(effects[first_key]),
        "totals": "\n".join(
            "\n  ".join((f"- {changes[key]}", *effects[key])) for key in questions
        ),
    }


def _format_change(
    meter: MeterState, key: str, question: OpenQuestion, translations: Translations
) -> str:
    """Return the last accepted and the questioned display value, with timestamps."""
    segment, measurand = (
        get_total_before(meter.totals_state[key], question).current_segment,
        meter.catalog.totals.get(key),
    )
    options = question.candidate.decision_options
    origin = options.get(UserDecision.CONSUMPTION) or segment.last
    offset = meter.catalog.offsets.get(question.physical_id, {}).get(key, ZERO)
    change = " → ".join(
        _format_sample(
            Sample(value * abs(segment.scale.gain), timestamp),
            offset,
            measurand,
            translations,
        )
        for value, timestamp in (origin, question.candidate.last)
    )
    return escape_markdown(f"{_get_total_name(meter, key, translations)}: {change}")


def _format_decision_effect(
    meter: MeterState,
    key: str,
    question: OpenQuestion,
    decision: UserDecision,
    translations: Translations,
) -> str:
    """Return the amount that `decision` would add to the total `key`, as text."""
    total, measurand = meter.totals_state[key], meter.catalog.totals.get(key)
    bidirectional = measurand is not None and measurand.kind is MeasurandKind.NET
    new_total = answer_question(total, question, decision, bidirectional=bidirectional)
    added_amount = translations.format_amount(
        new_total.peak - total.peak, measurand.unit if measurand else None
    )
    text = translations.labels["books"].format(
        answer=translations.decisions[decision], amount=added_amount
    )
    return escape_markdown(text)


def _get_total_name(meter: MeterState, key: str, translations: Translations) -> str:
    measurand = meter.catalog.measurands.get(key)
    return translations.get_sensor_name(measurand) if measurand else key


def _format_sample(
    sample: Sample,
    offset: Decimal,
    measurand: Measurand | None,
    translations: Translations,
) -> str:
    value = measurand.to_display_value(sample.value) if measurand else sample.value
    unit = measurand.display_unit if measurand else None
    amount = translations.format_amount(value + offset, unit)
    return f"{amount} ({translations.format_timestamp(sample.timestamp)})"
