"""A simulated meter and user, and the expected sums. scenario.py has the events.

Each sum must equal the true consumption. The oracle uses only the true registers, the
injected faults, and what a user sees: the sums and the questions. Some event orders
make an amount unobservable, as docs/totals.md lists; the oracle then tolerates an error
up to that amount.
"""

from collections import Counter, deque
from decimal import Decimal
from enum import StrEnum

from custom_components.mbus.core.settings import get_physical_id
from custom_components.mbus.totals import Classification, UserDecision
from custom_components.mbus.totals.questions import get_total_before
from custom_components.mbus.totals.segment import Sample

from .installation import HOUR, METER_SPECS, MIDNIGHT, ZERO, Installation
from .statement_oracle import DAY, StatementOracle, TrueReadout, get_date, get_midnight

PERSISTENT_POLL_COUNT = 12
FULL_LOAD = Decimal(1)
RUN_COUNTERS = Counter()


class Ambiguity(StrEnum):
    """The event orders that make an amount unobservable in the readings."""

    OUTLIERS_WHILE_HELD = "outliers_while_held"
    """Consumption since a discontinuity, if outliers precede the decision."""
    SUCCESSOR_WITHOUT_ID = "successor_without_id"
    """Its consumption across a rollover or stale responses, before it is confirmed."""
    WRONG_DECISION = "wrong_decision"
    """Consumption since a wrong decision, if the register rolls over."""
    FALSE_LAST_READING = "false_last_reading"
    """A false increase, if a discontinuity occurs before the register exceeds it."""
    RESET_OR_FAULT = "reset_or_fault"
    """The value before a reset, if the register reaches it again."""


class Oracle:
    def initialize(self, spec_name, start, has_id, polls_before_midnight):
        self.spec, self.has_id, self.serial = METER_SPECS[spec_name], has_id, 1
        now = MIDNIGHT - polls_before_midnight * self.spec.interval
        self.home = Installation(self.spec, self.meter_id, now)
        self.statements = StatementOracle(self.spec)
        self.confirmed_ids = {self.home.meter.state.physical_id}
        self.meter_index = -1
        """Offsets the initial registers, so that they differ between meters."""
        self.registers = self.create_registers(start)
        self.true_consumption = dict.fromkeys(self.registers, ZERO)
        self.counts = dict(self.true_consumption)
        """`true_consumption` without the ratio."""
        self.outlier_times = set()
        """When the meter sent zeros, outliers or swapped records."""
        self.discontinuities = []
        """The timestamp, key and correct decision of each."""
        self.ratio, self.load = 1, ZERO
        self.sent = deque([dict(self.registers)], 3)
        self.pending_decisions = {}
        """The correct decision for each register that was reset or set."""
        self.values_since_discontinuity = {key: set() for key in self.registers}
        """The values that each register has sent since its discontinuity."""
        self.is_replaced = self.is_net = False
        self.previous_values = {key: deque(maxlen=4) for key in self.registers}
        """(value, timestamp) of each register before a discontinuity, or of a spike."""
        self.reset_from = {}
        """The value that a register had before its last reset."""
        self.undecided_values = {}
        """Its true value before that reset, if an earlier decision was pending."""
        self.spike_tolerance = ZERO
        """The sum of plausible false increases that the register has not exceeded."""
        self.direction, self.exported = 1, ZERO
        """The flow direction (1 or -1), and the total reverse consumption."""
        self.unaccumulated = dict.fromkeys(self.registers, ZERO)
        """The consumption of each register since `last_unambiguous_time`."""
        self.tolerances = {}
        """For each `Ambiguity`, the tolerated undercount and overcount of each sum."""
        self.past_tolerances = Counter()
        """All tolerances so far, by register, since statements keep their errors."""
        self.active_ambiguities = set()
        """The ambiguities that cover `unaccumulated`, until `resolve_all` runs."""
        self.has_outliers = False
        """Whether outliers were sent while a decision was pending."""
        self.understated = {key: set() for key in self.registers}
        """The true value minus each false value sent since then, by register."""
        self.displayed = {}
        """By readout timestamp: each true register value and its tolerance."""
        self.is_exact, self.resolved_state = True, None
        self.has_injected_faults = self.has_rolled_over = self.has_wrong_decision = (
            False
        )
        self.is_rollover_ambiguous = False
        self.last_valid_poll_time = self.last_unambiguous_time = self.home.now
        self.poll_valid(1)

    @property
    def meter_id(self):
        return f"{self.serial * self.has_id:08}"

    @property
    def pending(self):
        return bool(self.pending_decisions) or self.is_replaced

    def create_registers(self, start):
        # A binary field that is first read just before its rollover decodes as -1.
        first = self.spec.capacity * (
            min(start, Decimal("0.86")) if self.spec.is_binary else start
        )
        self.meter_index += 1
        first -= self.meter_index * self.spec.step
        return {
            key: self.quantize_amount(
                first if index == 0 else first / (7 + index) + 400
            )
            for index, key in enumerate(self.spec.headers)
        }

    def quantize_amount(self, amount):
        return amount // self.spec.step * self.spec.step

    def advance_time(self, seconds):
        amount = self.quantize_amount(self.spec.rate_limit * self.load * seconds / HOUR)
        if self.direction < 0:
            amount = -min(
                amount, self.quantize_amount(min(self.registers.values()) / 2)
            )
            self.exported -= amount
        # All nines mean "not available", so a register that rests there is never read.
        if amount > 0 and any(
            self.registers[key] + amount + self.spec.step == self.spec.capacity
            for key in self.spec.active_keys
        ):
            amount += self.spec.step
        for key in self.spec.active_keys:
            before = self.registers[key]
            self.registers[key] = now = (before + amount) % self.spec.capacity
            self.true_consumption[key] += amount * self.ratio
            self.counts[key] += amount
            self.unaccumulated[key] += abs(amount) * self.ratio
            self.record_step(key, before, now, has_rolled_over=now != before + amount)
        self.home.now += seconds
        self.resolved_state = None

    def record_step(self, key, before, now, *, has_rolled_over):
        self.has_rolled_over |= has_rolled_over
        step = (now - before) % self.spec.capacity
        self.is_rollover_ambiguous |= has_rolled_over and (
            not now or step > self.spec.capacity / 20 or self.pending
        )
        # The readings of a new meter without an ID are the old meter's until confirmed.
        if has_rolled_over and self.is_replaced and not self.has_id:
            amount = (self.spec.capacity - before + now) * self.ratio
            self.add_tolerance(Ambiguity.SUCCESSOR_WITHOUT_ID, {key: amount})
        if has_rolled_over and self.has_wrong_decision:
            self.active_ambiguities.add(Ambiguity.WRONG_DECISION)
        old, undecided = self.reset_from.get(key), self.undecided_values.get(key, ZERO)
        if old and 2 * now > old:
            self.add_tolerance(Ambiguity.RESET_OR_FAULT, {key: old})
        if old and 2 * now > undecided > 0:
            amount = old + undecided * self.ratio
            self.add_tolerance(Ambiguity.RESET_OR_FAULT, {key: amount})

    def poll(self, registers=None, **telegram_options):
        def send():
            # During a pending or wrong decision, any false value may be accepted.
            if not (registers and (self.pending or self.has_wrong_decision)):
                self.displayed[self.home.now] = {
                    key: (value, self.get_reading_tolerance(key) if registers else 0)
                    for key, value in self.registers.items()
                }
            reply = self.spec.build_telegram(
                self.meter_id, registers or self.registers, **telegram_options
            )
            self.record_readout(reply)
            return reply

        return self.home.poll(send)

    def record_readout(self, reply):
        self.statements.readouts.append(
            TrueReadout(
                *(self.home.now, get_physical_id(reply.secondary)),
                *(dict(self.registers), dict(self.counts)),
            )
        )

    def get_modular_distance(self, first_value, other_value):
        """Return the distance between two register values, modulo the capacity."""
        gap = abs(first_value - other_value) % self.spec.capacity
        return min(gap, self.spec.capacity - gap)

    def get_reading_tolerance(self, key):
        """Return the error of a false value of `key` that may be accepted.

        The limit is one interval at the rate limit, measured from a recent true value.
        """
        recent_change = max(
            self.get_modular_distance(self.registers[key], old[key])
            for old in self.sent
        )
        return recent_change + self.spec.rate_limit * self.spec.interval / HOUR

    def poll_valid(self, polls):
        readout_count = 0
        for _ in range(polls):
            self.advance_time(self.spec.interval)
            readout_count = self.poll()
            self.sent.append(dict(self.registers))
            self.last_valid_poll_time = self.home.now
            for key in self.pending_decisions:
                self.values_since_discontinuity[key].add(self.registers[key])
            if not (
                self.pending
                or self.has_injected_faults
                or self.active_ambiguities
                or self.has_rolled_over
            ):
                self.unaccumulated = dict.fromkeys(self.unaccumulated, ZERO)
                self.last_unambiguous_time = self.home.now
        return readout_count

    def poll_faulty(
        self, polls, get_registers, *, is_outlier=False, **telegram_options
    ):
        self.has_injected_faults, start = True, len(self.statements.readouts)
        if self.is_replaced and not (self.has_id or is_outlier):
            self.active_ambiguities.add(Ambiguity.SUCCESSOR_WITHOUT_ID)
        for _ in range(polls):
            self.advance_time(self.spec.interval)
            self.poll(false_registers := get_registers(), **telegram_options)
            for key in false_registers if self.has_outliers else ():
                self.understated[key].add(self.registers[key] - false_registers[key])
        if is_outlier:
            self.outlier_times |= {
                r.timestamp for r in self.statements.readouts[start:]
            }

    def record_previous_values(self, registers):
        for key, value in registers.items():
            self.previous_values[key].append((value, self.home.now))

    def get_max_plausible_increase(self, polls):
        """Return twice the maximum consumption up to the end of `polls` polls."""
        seconds = (
            self.home.now
            - self.last_unambiguous_time
            + polls * (self.spec.interval + 3)
            + HOUR
        )
        return self.quantize_amount(self.spec.rate_limit * Decimal(seconds) / HOUR * 2)

    def is_outlier(self, key, value, polls):
        """Return whether `value` is no plausible increase, rollover or reversion."""
        half, limit = self.spec.capacity / 2, self.get_max_plausible_increase(polls)
        references = [(self.registers[key], limit)] + [
            (
                previous_value,
                limit
                + self.spec.rate_limit * Decimal(self.home.now - timestamp) / HOUR,
            )
            for previous_value, timestamp in self.previous_values[key]
        ]
        return all(
            gap < (value - other_value) % half < half - limit
            for other_value, gap in references
        )

    # User decisions

    def submit_decision(self, key, *decisions):
        """Submit the first of `decisions` that the question on `key` offers."""
        total = self.home.totals[key]
        (question,) = (
            q for q in total.questions if q.candidate is total.undecided_candidate
        )
        self.answer_question(key, question, decisions)

    def answer_question(self, key, question, decisions):
        options = question.candidate.decision_options
        exact_decisions = [
            decision
            for decision in (UserDecision.ROLLOVER, UserDecision.CONSUMPTION)
            if (first := options.get(decision))
            and self.is_continuous(key, first, question.candidate.last)
        ]
        decisions = [*exact_decisions, *decisions]
        self.home.submit_decision(
            key, question, next(option for option in decisions if option in options)
        )

    def is_continuous(self, key, first, last):
        """Return whether register `key` counted from sample `first` to `last`."""
        return (
            self.outlier_times.isdisjoint((first.timestamp, last.timestamp))
            and abs(last.value - first.value) < self.spec.capacity / 3
            and not self.list_discontinuities(key, first, last)
        )

    def list_discontinuities(self, key, first, last):
        """Return the decision on each discontinuity between `first` and `last`."""
        return [
            decision
            for timestamp, other_key, decision in self.discontinuities
            if other_key == key and first.timestamp <= timestamp < last.timestamp
        ]

    def answer_past_questions(self):
        """Say what happened at the time of each jump that is no longer displayed."""
        while questions := self.home.past_questions:
            key, question = questions[0]
            decisions = self.get_past_decisions(key, question)
            self.answer_question(key, question, decisions)

    def get_past_decisions(self, key, question):
        """Return the correct decisions for `question`, the most exact first."""
        first, last = question.candidate.first, question.candidate.last
        if self.outlier_times >= {first.timestamp, last.timestamp}:
            return [UserDecision.DISCARD]
        before = get_total_before(self.home.totals[key], question).current_segment.last
        # The last accepted sample can be a stale response from after the jump.
        previous = self.statements.get_readout(first.timestamp - 0.5)
        before = min(before, previous, key=lambda item: item.timestamp)
        decisions = self.list_discontinuities(key, before, last)
        if not decisions:
            decisions = [UserDecision.FALSE_READINGS, UserDecision.CONSUMPTION]
        return [*reversed(decisions), UserDecision.STARTING_POINT]

    def submit_correct_decisions(self):
        """Submit the correct decision for each question on a current register."""
        for key in self.get_current_question_keys():
            if self.home.get_question_baseline(key) in self.values_since_discontinuity[
                key
            ] - {0}:
                # The question concerns an event after the discontinuity.
                self.pending_decisions.pop(key, None)
            elif key in self.pending_decisions:
                self.submit_decision(
                    key, self.pending_decisions.pop(key), UserDecision.STARTING_POINT
                )
                self.poll()

    def get_current_question_keys(self):
        return [
            key
            for key, question in self.home.questions.items()
            if question.last.value % self.spec.capacity == self.registers[key]
        ]

    def resolve_spurious_question(self, key):
        """Answer the question on `key`, whose register had no discontinuity."""
        is_ambiguous = (
            self.has_injected_faults
            or self.tolerances
            or self.active_ambiguities
            or self.spike_tolerance
        )
        assert is_ambiguous or self.is_rollover_ambiguous, (
            f"valid consumption raised a question on {key}"
        )
        reversion_decisions = [UserDecision.FALSE_READINGS] * self.has_wrong_decision
        rollover_decisions = [UserDecision.ROLLOVER] * self.has_rolled_over
        if self.home.questions[key].classification is not Classification.LARGE_DECREASE:
            self.submit_decision(
                key,
                *reversion_decisions,
                *rollover_decisions * self.is_net,
                UserDecision.CONSUMPTION,
            )
        else:
            no_reset = (
                UserDecision.CONSUMPTION,
                UserDecision.FALSE_READINGS,
                UserDecision.STARTING_POINT,
            )
            self.submit_decision(
                key, *reversion_decisions, *rollover_decisions, *no_reset
            )

    def confirm_replacement(self):
        self.home.replace_meter(self.spec.build_telegram(self.meter_id, self.registers))
        # Each successor inherits the ratio.
        for readout in self.statements.readouts if self.ratio != 1 else ():
            if (physical_id := readout.physical_id) not in self.confirmed_ids:
                self.home.assign_ratio(physical_id, self.ratio)
                self.statements.set_ratio(physical_id, 0, self.ratio)
        self.confirmed_ids = {r.physical_id for r in self.statements.readouts}
        self.is_replaced = False
        self.poll()

    def poll_idle(self):
        """Poll without load or faults until any candidate is persistent."""
        self.load = ZERO
        self.poll_valid(2)
        if self.home.has_problem or self.has_injected_faults or self.pending:
            for _ in range(PERSISTENT_POLL_COUNT):
                if self.home.is_steady:
                    break
                self.poll_valid(1)

    def resolve_all(self):
        """Stop the faults, and submit the correct decision for every question."""
        if self.resolved_state is self.home.meter.state:
            self.load = ZERO
            return
        self.poll_idle()
        if self.is_replaced:
            self.confirm_replacement()
            self.poll_idle()
        self.submit_correct_decisions()
        self.pending_decisions.clear()
        # A partial counter raises a question only after the lifetime totals are
        # accepted.
        while keys := self.get_current_question_keys():
            self.resolve_spurious_question(keys[0])
            self.poll_idle()
        assert not self.home.questions
        self.answer_past_questions()
        for ambiguity in self.active_ambiguities:
            too_high = self.unaccumulated if self.is_net else {}
            self.add_tolerance(ambiguity, self.unaccumulated, too_high)
        if self.has_outliers:
            overcounts = {key: self.get_max_overcount(key) for key in self.registers}
            self.add_tolerance(Ambiguity.OUTLIERS_WHILE_HELD, {}, overcounts)
        self.active_ambiguities, self.has_outliers = set(), False
        self.understated = {key: set() for key in self.registers}
        self.has_injected_faults = self.has_rolled_over = self.has_wrong_decision = (
            False
        )
        self.is_rollover_ambiguous = False
        self.poll_valid(1)
        self.resolved_state = self.home.meter.state

    # Tolerances and assertions

    def add_tolerance(self, ambiguity, too_low, too_high=()):
        low, high = self.tolerances.setdefault(ambiguity, (Counter(), Counter()))
        if ambiguity is Ambiguity.RESET_OR_FAULT:
            low |= Counter(too_low)
        else:
            low.update(too_low)
        high.update(too_high)
        self.past_tolerances.update(Counter(too_low) | Counter(too_high))

    def get_max_overcount(self, key):
        """Return the maximum overcount of `key` that false low values can cause.

        A true 1,400 can be accepted as an increase from a false 1,000. That accumulates
        400, if the rate limit allows 400 in the elapsed time.
        """
        gaps = [
            gap
            for gap in self.understated[key]
            if 0 < gap <= self.get_max_plausible_increase(0)
        ]
        return max(gaps, default=0) * self.ratio

    def add_spike_tolerance(self):
        if self.spike_tolerance:
            amounts = dict.fromkeys(self.registers, self.spike_tolerance)
            self.add_tolerance(Ambiguity.FALSE_LAST_READING, amounts, amounts)

    def exclude_recent_readouts(self):
        """Exempt readouts after `last_valid_poll_time` from the journal check."""
        self.displayed = {
            timestamp: true_registers
            for timestamp, true_registers in self.displayed.items()
            if timestamp <= self.last_valid_poll_time
        }

    def get_sum_tolerance(self, key, side):
        """Return the tolerance of `key`: undercount for `side` 0, overcount for 1."""
        parts = self.spec.sums.get(key, (key,))
        return sum(
            sides[side][part] for sides in self.tolerances.values() for part in parts
        )

    def get_sum_errors(self):
        """Return each sum minus its true consumption and its tolerated error."""
        expected = self.true_consumption | {
            key: sum(self.true_consumption[part] for part in parts)
            for key, parts in self.spec.sums.items()
        }
        return {
            key: statistic.sum - statistic.tolerated_error - expected[key]
            for key, statistic in self.home.statistics.items()
        }

    def assert_no_overcount(self):
        for key, difference in self.get_sum_errors().items():
            limit = (
                self.spike_tolerance + self.exported + self.get_sum_tolerance(key, 1)
            )
            limit += sum(map(self.get_max_overcount, self.spec.sums.get(key, (key,))))
            # A restored backup may recover a previously tolerated undercount.
            limit += max(ZERO, -self.home.statistics[key].tolerated_error)
            assert difference <= limit, (key, difference)

    def assert_sums_match(self):
        """Consume past every false increase, then assert each sum's tolerance."""
        for _ in range(100):
            if not self.home.has_problem:
                break
            self.load, self.direction = FULL_LOAD, 1
            self.poll_valid(3)
            self.resolve_all()
        self.resolve_all()
        differences = self.get_sum_errors()
        for key, difference in differences.items():
            tolerated_undercount = max(ZERO, -self.home.statistics[key].tolerated_error)
            assert (
                -self.get_sum_tolerance(key, 0)
                <= difference
                <= self.get_sum_tolerance(key, 1) + tolerated_undercount
            ), (
                key,
                difference,
                self.tolerances,
            )
            self.home.statistics[key].tolerated_error += difference
        if any(differences.values()):
            RUN_COUNTERS.update(
                str(ambiguity)
                for ambiguity, sides in self.tolerances.items()
                if any(any(amounts.values()) for amounts in sides)
            )
            self.is_exact = False
        self.tolerances, self.spike_tolerance, self.exported = {}, ZERO, ZERO

    def finish_scenario(self):
        """Assert that the sums are exact after the tolerated errors so far."""
        self.resolve_all()
        self.assert_sums_match()
        self.load = Decimal("0.2")
        self.poll_valid(2)
        self.resolve_all()
        self.assert_sums_match()
        self.assert_journal_matches()
        self.assert_statements_match()
        RUN_COUNTERS.update(histories=1, exact=self.is_exact)

    def assert_journal_matches(self):
        for timestamp, value, key, _ in self.home.get_accepted_readings():
            if key in (true_registers := self.displayed.get(timestamp, ())):
                expected, tolerance = true_registers[key]
                assert (
                    self.get_modular_distance(Decimal(value), expected) <= tolerance
                ), (
                    key,
                    value,
                    expected,
                )
                RUN_COUNTERS.update(readings=1)

    def assert_statements_match(self):
        statements, now = self.statements, self.home.now
        periods = statements.list_periods(now)
        days = {day for start, end in periods for day in (start, end + DAY)}
        days |= {get_date(valid_from) for valid_from, _ in statements.areas[1:]}
        building = self.home.build_building([*map(get_midnight, days)])
        pivots = {}
        for timestamp, value, key, physical_id in (
            self.home.get_accepted_readings() if statements.ratios else ()
        ):
            sample = Sample(Decimal(value), timestamp)
            pivots.setdefault(key, {}).setdefault(physical_id, []).append(sample)
        tolerances = self.past_tolerances.copy()
        if self.active_ambiguities:
            tolerances.update(self.unaccumulated)
        for period in periods:
            RUN_COUNTERS["figures"] += statements.assert_statement_matches(
                building.compute_statement(period), now, tolerances, pivots
            )
