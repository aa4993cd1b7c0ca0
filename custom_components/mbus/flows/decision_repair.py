"""The repairs that ask the user about a decrease or an implausible increase."""

from homeassistant.components.repairs import RepairsFlowResult

from ..core import decisions
from ..history.assignments import ALWAYS, AssignmentField, AssignmentKey
from ..issues.repair_issues import (
    CLASSIFICATIONS_BY_ISSUE,
    IssueType,
)
from ..registry.assignments import async_assign, get_assignments
from ..registry.history_access import async_accumulate_final_readings
from ..totals import OpenQuestion, UserDecision
from ..totals.segment import Sample
from .base_flows import BusRepair, async_get_user_translations
from .decision_form import (
    CONF_ANSWER,
    CONF_TOTALS,
    build_decision_placeholders,
    build_decision_schema,
)
from .form_fields import UserInput


class DecisionRepair(BusRepair):
    """Base of the repairs for a persistent implausible increase or decrease."""

    issue_type: IssueType
    _displayed_samples: dict[str, Sample]

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the confirm step."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show the readings and each option's effect; on submit, apply the decision."""
        translations = await async_get_user_translations(self.hass)
        meter = self._meter.state
        questions = self._get_next_questions()
        if not questions:
            return self.async_abort(reason="gone")
        first_samples = {key: q.candidate.first for key, q in questions.items()}
        error = None
        if user_input is not None:
            keys = user_input.get(CONF_TOTALS, list(self._displayed_samples))
            decision = UserDecision(user_input[CONF_ANSWER])
            if any(
                first_samples.get(key) != self._displayed_samples[key] for key in keys
            ):
                error = "changed"
            elif not keys or any(
                decision not in questions[key].candidate.decision_options
                for key in keys
            ):
                error = "does_not_apply"
            else:
                await self._async_apply_decision(
                    {key: questions[key] for key in keys}, decision
                )
                if self._get_next_questions():
                    return await self.async_step_confirm()
                return self.async_create_entry(data={})
        self._displayed_samples = first_samples
        return self.async_show_form(
            step_id="confirm",
            data_schema=self.add_suggested_values_to_schema(
                build_decision_schema(meter, questions, translations),
                user_input if error == "does_not_apply" else None,
            ),
            description_placeholders=build_decision_placeholders(
                meter, questions, translations
            ),
            errors={"base": error} if error else None,
        )

    def _get_next_questions(self) -> dict[str, OpenQuestion]:
        """Return each total's next question.

        The one for which the total is held comes first. Then the oldest does, since the
        next jump began where it ended.
        """
        return {
            key: question
            for key, total in self._meter.state.totals_state.totals.items()
            for question in sorted(
                [*reversed(total.questions)],
                key=lambda question: question.candidate is total.undecided_candidate,
            )
            if question.candidate.classification
            in CLASSIFICATIONS_BY_ISSUE[self.issue_type]
        }

    async def _async_apply_decision(
        self, questions: dict[str, OpenQuestion], decision: UserDecision
    ) -> None:
        bus, meter = self._bus, self._meter
        await decisions.resolve_question(bus.source, meter, questions, decision)
        unique_id = meter.state.settings.unique_id
        for question in questions.values():
            # A meter that was never confirmed has no dated ratio yet.
            key = AssignmentKey(AssignmentField.RATIO, question.physical_id)
            for _, (ratio, _) in question.candidate.previous_scales:
                if (
                    ratio != 1
                    and key not in get_assignments(self.hass, unique_id).changes
                ):
                    async_assign(self.hass, unique_id, key, f"{ratio:f}", ALWAYS)
        # A former meter's final reading can count only once its jump is explained.
        physical_ids = {question.physical_id for question in questions.values()}
        for physical_id in physical_ids - {meter.state.physical_id}:
            await async_accumulate_final_readings(
                self.hass, bus.manager, meter, physical_id
            )


class TotalDecreaseRepair(DecisionRepair):
    """Repair for a decrease: the meter was reset, or its register is bidirectional."""

    issue_type = IssueType.TOTAL_DECREASE


class TotalIncreaseRepair(DecisionRepair):
    """Repair for an implausible increase: consumption, or a new baseline."""

    issue_type = IssueType.TOTAL_INCREASE
