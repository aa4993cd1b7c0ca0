"""The meter, bus, user and host events from which scenarios are generated."""

from decimal import Decimal

from custom_components.mbus.history.assignments import AREA
from custom_components.mbus.sources.subentry_sync import is_continuation
from custom_components.mbus.totals import Classification, UserDecision

from .installation import HOUR, METER_SPECS, SBC, ZERO, Installation
from .oracle import PERSISTENT_POLL_COUNT, Ambiguity, Oracle
from .scenario_generator import register_event
from .statement_oracle import DAY, get_date, get_midnight


def parse_fractions(text):
    return [Decimal(share) for share in text.split()]


LOADS = parse_fractions("0 0.0004 0.01 0.2 1")
POLLS = [1, 2, 3, PERSISTENT_POLL_COUNT]
# Fractions of the capacity: low, medium, before the sign bit, before the rollover.
STARTS = parse_fractions("0.0003 0.04 0.49999 0.99999")
BOOLEANS = False, True
# Whether the user resolves all open questions before the event.
SETTLED = BOOLEANS
# Half of the scenarios begin with one of these, and the user is absent until the end.
# Otherwise few would have several events between a question and its decision.
UNANSWERED = [
    *[None] * 3,
    ("reset", ()),
    ("set_new_starting_point", (Decimal("0.3"),)),
    ("replace_meter", (Decimal("0.13"),)),
]
INITIAL_CHOICES = list(METER_SPECS), STARTS, BOOLEANS, UNANSWERED, [4, 16, 40]


def is_user_present(scenario):
    return not scenario.is_away


class Scenario(Oracle):
    def install(
        self, spec_name, start, has_id, unanswered=None, polls_before_midnight=16
    ):
        self.initialize(spec_name, start, has_id, polls_before_midnight)
        self.is_away = False
        if unanswered:
            name, arguments = unanswered
            getattr(self, name)(False, *arguments)
            self.is_away = self.pending

    def prepare_discontinuity(self, settled):
        """Stop the load, since consumption after the last readout would be lost."""
        if (settled and not self.is_away) or self.has_injected_faults:
            self.resolve_all()
        else:
            self.load = ZERO
            self.poll_valid(2)
        self.add_spike_tolerance()

    def record_discontinuity(self, keys, decision=UserDecision.STARTING_POINT):
        """Record a discontinuity of `keys`, and its correct `decision`."""
        self.discontinuities += [(self.home.now, key, decision) for key in keys]
        self.record_previous_values({key: self.registers[key] for key in keys})
        self.values_since_discontinuity |= {key: set() for key in keys}

    # Meter events

    @register_event(load=LOADS, polls=POLLS)
    def consume(self, load, polls):
        self.load = load
        self.poll_valid(polls)

    @register_event(is_user_present)
    def assert_small_increase_accepted(self):
        self.resolve_all()
        self.assert_sums_match()
        self.load, key = Decimal("0.01"), self.spec.lifetime_keys[0]
        if self.registers[key] < self.spec.capacity * 7 / 8:
            assert self.poll_valid(1) == 1
            assert not any(self.get_sum_errors().values())

    @register_event(load=LOADS, hours=[1, 48, 288])
    def simulate_outage(self, load, hours):
        self.load = min(load, self.spec.capacity / 12 / self.spec.rate_limit / hours)
        if self.home.now - self.last_valid_poll_time < HOUR:
            # The true value may then be accepted as an increase from a false one.
            self.exclude_recent_readouts()
            self.advance_time(hours * HOUR)

    @register_event(
        is_user_present, lambda scenario: scenario.spec.medium == 7, polls=POLLS
    )
    def simulate_backflow(self, polls):
        self.resolve_all()
        if self.registers["volume"] > 20:
            self.poll_valid(4)
            self.registers["volume"] -= 1
            self.true_consumption["volume"] -= 1
            self.counts["volume"] -= 1
            previous_tolerance, self.spike_tolerance = (
                self.spike_tolerance,
                self.spike_tolerance + 1,
            )
            self.poll_valid(polls)
            assert previous_tolerance or not self.home.questions

    @register_event(
        is_user_present,
        lambda scenario: scenario.spec is METER_SPECS["solar"],
        load=parse_fractions("0.0004 0.01 0.2"),
        polls=POLLS,
    )
    def toggle_export(self, load, polls):
        if not self.is_net:
            self.resolve_all()
            self.assert_sums_match()
            if self.registers["energy"] < 1000:
                return
            # A decrease to one of the last five values would be a reversion.
            self.poll_valid(3)
            self.load, self.direction = load, -1
            self.poll_valid(PERSISTENT_POLL_COUNT + 3)
            self.submit_decision("energy", UserDecision.BIDIRECTIONAL)
            self.poll()
            self.direction, self.is_net = 1, True
        self.load, self.direction = load, -self.direction
        self.poll_valid(polls)

    @register_event(is_user_present, settled=SETTLED)
    def reset(self, settled):
        self.prepare_discontinuity(settled)
        if all(
            20 < value < self.spec.capacity / 3
            for key in self.spec.lifetime_keys
            for value in (
                self.registers[key],
                *(v for v, _ in self.previous_values[key] if self.pending),
            )
        ):
            # The sums do not include a value after an undecided discontinuity.
            old = self.registers | {
                key: self.previous_values[key][-1][0] for key in self.pending_decisions
            }
            self.record_discontinuity(self.registers, UserDecision.RESET)
            self.reset_from = {key: value * self.ratio for key, value in old.items()}
            self.undecided_values = self.registers if self.pending else {}
            self.registers = dict.fromkeys(self.registers, ZERO)
            self.pending_decisions |= dict.fromkeys(
                self.spec.lifetime_keys, UserDecision.RESET
            )
            self.poll_valid(2)

    @register_event(
        is_user_present,
        lambda scenario: len(scenario.spec.lifetime_keys) < len(scenario.registers),
        settled=SETTLED,
        by_command=BOOLEANS,
    )
    def reset_partial_counter(self, settled, by_command):
        self.prepare_discontinuity(settled)
        key = self.spec.active_keys[1]
        self.discontinuities.append((self.home.now, key, UserDecision.RESET))
        if by_command or 1 < self.registers[key] < self.spec.capacity / 3:
            self.record_previous_values({key: self.registers[key]})
            self.reset_from[key] = self.registers[key]
        if by_command and not self.is_replaced:
            self.registers[key] = ZERO
            self.home.meter.reset_key = key
            self.poll()
            self.home.meter.reset_key = None
        elif 1 < self.registers[key] < self.spec.capacity / 3:
            self.registers[key] = ZERO
            self.poll_valid(2)
            published_value = self.home.meter.state.latest.values.get(key)
            assert published_value == 0 or self.spike_tolerance or self.pending

    @register_event(is_user_present, settled=SETTLED, share=parse_fractions("0.1 0.3"))
    def set_new_starting_point(self, settled, share):
        self.prepare_discontinuity(settled)
        key = self.spec.lifetime_keys[0]
        value = self.quantize_amount(self.registers[key] + self.spec.capacity * share)
        if value < self.spec.capacity and self.is_outlier(key, value, 2):
            self.record_discontinuity([key])
            self.registers[key] = value
            self.pending_decisions[key] = UserDecision.STARTING_POINT
            self.poll_valid(2)

    @register_event(is_user_present, settled=SETTLED, start=STARTS)
    def replace_meter(self, settled, start):
        self.prepare_discontinuity(settled)
        new = self.create_registers(start)
        if self.has_id or all(
            self.is_outlier(key, value, 2) for key, value in new.items()
        ):
            self.record_discontinuity(new)
            self.serial += 1
            self.registers, self.is_replaced = new, True
            self.pending_decisions, self.reset_from = {}, {}
            self.poll_valid(2)

    @register_event(
        lambda scenario: scenario.spec is METER_SPECS["32 bits"],
        settled=SETTLED,
        ratio=[1, 3, 40],
        days_ago=[None, 0, 1],
    )
    def change_ratio(self, settled, ratio, days_ago=None):
        """The sensor takes `ratio` from now on, and statements from `days_ago` on."""
        self.prepare_discontinuity(settled)
        self.ratio, valid_from = ratio, self.get_valid_from(days_ago)
        self.home.set_ratio(ratio, valid_from)
        physical_id = self.home.meter.state.physical_id
        self.statements.set_ratio(physical_id, valid_from or 0, ratio)
        self.poll()

    def get_valid_from(self, days_ago):
        if days_ago is None:
            return None
        return get_midnight(get_date(self.home.now) - days_ago * DAY)

    # Bus faults

    @register_event(polls=POLLS)
    def inject_zeros(self, polls):
        self.poll_faulty(
            polls,
            lambda: dict.fromkeys(self.registers, ZERO),
            is_outlier=True,
            is_dead=True,
        )

    @register_event(lambda scenario: len(scenario.registers) > 1, polls=POLLS)
    def drop_last_record(self, polls):
        if self.spec.manufacturer == SBC:
            # The layout identifies the model, so two such replies change the model.
            self.poll_valid(polls := 1)
        self.poll_faulty(polls, lambda: dict(list(self.registers.items())[:-1]))

    def inject_spike(self, polls, share, moves=False):
        value = self.quantize_amount(self.spec.capacity * share)
        if not all(self.is_outlier(key, value, polls) for key in self.registers):
            return False
        start = dict(self.true_consumption)
        self.record_previous_values(dict.fromkeys(start, value))
        if self.pending:
            self.has_outliers = True
            self.active_ambiguities.add(Ambiguity.OUTLIERS_WHILE_HELD)
        self.poll_faulty(
            polls,
            lambda: {
                key: value
                + moves * (self.true_consumption[key] - start[key]) / self.ratio
                for key in start
            },
            is_outlier=True,
        )
        return True

    @register_event(
        polls=POLLS, share=parse_fractions("0.013 0.21 0.42 0.999999"), moves=BOOLEANS
    )
    def inject_outliers(self, polls, share, moves):
        """Send a constant spike, or with `moves` another meter's rising registers."""
        self.inject_spike(polls, share, moves)

    @register_event(polls=POLLS, share=parse_fractions("0.03 0.9"))
    def inject_small_spike(self, polls, share):
        self.poll_valid(2)
        size = self.quantize_amount(
            self.spec.rate_limit * share * self.spec.interval / HOUR
        )
        keys = self.spec.active_keys
        if all(2 * size < self.registers[k] < self.spec.capacity - size for k in keys):
            spiked = self.registers | {key: self.registers[key] + size for key in keys}
            self.spike_tolerance += size * self.ratio
            for key in self.pending_decisions:
                self.values_since_discontinuity[key].add(spiked[key])
            self.poll_faulty(polls, lambda: spiked)

    @register_event(is_user_present, share=parse_fractions("0.03 0.9"))
    def assert_single_spike_ignored(self, share):
        self.resolve_all()
        self.inject_small_spike(1, share)
        self.poll_idle()
        assert not self.home.questions

    @register_event(polls=[1, 2], age=[0, -1])
    def inject_stale_values(self, polls, age):
        old = self.sent[age]
        if self.home.now - self.last_valid_poll_time < HOUR and all(
            old[k] <= self.registers[k] < 2 * old[k] for k in old
        ):
            self.poll_faulty(polls, lambda: old)

    @register_event(lambda scenario: scenario.spec.size == 2**32, polls=POLLS)
    def swap_records(self, polls):
        def get_swapped_registers():
            return dict(
                zip(self.registers, reversed(self.registers.values()), strict=True)
            )

        first_value, second_value = self.registers.values()
        if (
            not self.pending
            and abs(first_value - second_value)
            > self.get_max_plausible_increase(polls) / 5
            and max(first_value, second_value) < self.spec.capacity * 9 / 10
        ):
            self.poll_faulty(polls, get_swapped_registers, is_outlier=True)

    # User events

    @register_event(is_user_present)
    def answer_open_questions(self):
        self.submit_correct_decisions()

    @register_event(
        is_user_present,
        lambda scenario: scenario.home.past_questions,
        # A jump of an unconfirmed successor is answered by confirming the replacement.
        lambda scenario: scenario.has_id or not scenario.is_replaced,
    )
    def answer_earlier_questions(self):
        self.answer_past_questions()

    @register_event(area=["flat_1", "flat_2"], days_ago=[None, 1])
    def assign_area(self, area, days_ago):
        valid_from = self.get_valid_from(days_ago)
        self.home.assign(AREA, area, valid_from)
        self.statements.set_area(valid_from or self.get_valid_from(0), area)

    @register_event(load=LOADS, hours=[1, 48], is_deleted=BOOLEANS)
    def stop_polling(self, load, hours, is_deleted):
        """Delete the meter or disable its bus, print statements, and undo that."""
        self.home.set_removed_at(self.home.now if is_deleted else None)
        self.home.start()
        self.simulate_outage(load, hours)
        self.assert_statements_match()
        self.home.set_removed_at(None)

    @register_event(is_user_present, lambda scenario: scenario.is_replaced)
    def confirm_new_meter(self):
        self.confirm_replacement()

    @register_event(is_user_present)
    def resolve_all_issues(self):
        self.resolve_all()

    def submit_wrong_decision(self, decision):
        """Submit the incorrect `decision` for every open question."""
        self.exclude_recent_readouts()
        for key in list(self.home.questions):
            self.submit_decision(key, decision, UserDecision.STARTING_POINT)

    @register_event(is_user_present, load=LOADS)
    def confirm_zeros_as_reset(self, load):
        self.resolve_all()
        # A bidirectional register can validly decrease to 0.
        if min(self.registers.values()) > (2000 if self.is_net else 1):
            self.add_spike_tolerance()
            self.load, self.has_wrong_decision = load, True
            self.inject_zeros(PERSISTENT_POLL_COUNT)
            assert set(self.spec.lifetime_keys) <= self.home.questions.keys()
            self.submit_wrong_decision(UserDecision.RESET)
            self.inject_zeros(2)
            self.resolve_all()

    @register_event(is_user_present, load=LOADS, share=parse_fractions("0.21 0.42"))
    def confirm_spike_as_starting_point(self, load, share):
        self.resolve_all()
        self.load = load
        is_above = self.spec.capacity * share > max(self.registers.values())
        if is_above and self.inject_spike(PERSISTENT_POLL_COUNT, share):
            assert {
                candidate.classification for candidate in self.home.questions.values()
            } <= {Classification.IMPLAUSIBLE_INCREASE}
            self.add_spike_tolerance()
            self.has_wrong_decision = True
            self.submit_wrong_decision(UserDecision.STARTING_POINT)
            self.resolve_all()

    @register_event(
        is_user_present, lambda scenario: scenario.has_id, load=LOADS, polls=POLLS
    )
    def move_to_second_bus(self, load, polls):
        """Add the meter to a second bus before deleting it from the first."""
        self.resolve_all()
        first, sent = self.home, self.sent.copy()
        first.save()
        self.load = min(load, self.spec.capacity / 24 / self.spec.rate_limit / polls)
        self.home = Installation(self.spec, self.meter_id, first.now)
        self.poll_valid(polls)
        old, new = first.meter.state, self.home.meter.state
        assert is_continuation(old, new)
        first.now, self.home, self.sent = self.home.now, first, sent
        first.start()

    # Host events

    @register_event()
    def back_up_journal(self):
        self.home.save()
        self.home.backup = self.home.journal.get_database().serialize()

    @register_event()
    def restart_cleanly(self):
        self.home.save()
        self.home.start()

    @register_event()
    def simulate_power_loss(self):
        self.home.start()

    @register_event(has_backup=BOOLEANS, states_purged=BOOLEANS, after_crash=BOOLEANS)
    def restart_without_journal(self, has_backup, states_purged, after_crash=False):
        """Restart with a damaged journal or an old copy of it, and the snapshot."""
        if not after_crash:
            self.home.save()
        # The recorder does not tell until when a held total was read.
        self.has_injected_faults |= after_crash and bool(self.spike_tolerance)
        self.home.journal.replace_file(self.home.backup if has_backup else None)
        self.home.start(states_purged=states_purged, has_gap=True)
        if states_purged:
            # No recorded state exists to validate the first values against.
            self.poll_valid(2)
