"""Compares statements with the expected figures."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby

from .building import Building, MeteringPoint
from .calendar_days import get_date, get_start_of_day, list_days
from .expected_figures import (
    KWH_PER_UNIT,
    ExpectedRegister,
    Figure,
    Reading,
    add_figures,
)
from .readings import find_reading_error, summarize_failures
from .statements import Json, Statement, StatementSet

type Registers = Mapping[tuple[MeteringPoint, str], ExpectedRegister]

# A figure is a float, rounded to nine decimals. No meter here has more than three.
_ROUNDING_ERROR = Decimal("1e-6")


def check_statements(statement_set: StatementSet) -> Iterator[str]:
    """Yield a message for each figure that the building contradicts.

    One fault shows in many periods, so each subject reports only its first failures.
    """
    statements, building = statement_set
    registers, citation_failures = _verify_cited_readings(statement_set)
    failures = defaultdict(list, {"Cited readings": citation_failures})
    area_orders = set()
    for statement in statements:
        period = f"from {statement.start} to {statement.end}"
        if (response := statement.response) is None:
            failures["The action"].append(f"it failed {period}.")
            continue
        checker = _StatementChecker(statement, response, building, registers)
        for subject, failure in checker.check_figures():
            failures[subject].append(f"in the statement {period}, {failure}")
        area_orders.add(tuple((r["area"], r["medium"]) for r in response["areas"]))
    if len(area_orders) > 1:
        yield f"The rows of `areas` depend on the period: {area_orders}."
    for subject, messages in failures.items():
        yield from summarize_failures(subject, messages)


def _verify_cited_readings(statement_set: StatementSet) -> tuple[Registers, list[str]]:
    """Return each billed register, and a message for each false cited reading."""
    statements, building = statement_set
    registers, failures = dict[tuple[MeteringPoint, str], ExpectedRegister](), []
    for point in building.metering_points:
        if point.current.is_explained_as_power:
            continue
        meters = {meter.meter.id: meter for meter in point.physical_meters}
        # The readings of a sum follow from those of its tariffs.
        main_key, *tariff_keys = point.billed_keys
        for key in tariff_keys or [main_key]:
            citations = {
                (part["id"], part[name]["time"], part[name]["value"]): part[name]
                for statement in statements
                for row in _get_rows(statement.response or {}, "meters", point)
                if row["key"] == key
                for part in row["parts"]
                for name in ("start", "end")
            }
            cited = []
            for (meter_id, *_), citation in citations.items():
                meter = meters[meter_id]
                if error := find_reading_error(meter, citation | {"key": key}):
                    failures.append(f"of meter {meter_id}, {error}")
                elif citation["source"] not in ("stored", "entered"):
                    timestamp = datetime.fromisoformat(citation["time"]).timestamp()
                    value = Decimal(str(citation["value"])) / meter.scalings[key].factor
                    cited.append(Reading(timestamp, meter, value))
            registers[point, key] = ExpectedRegister(point, key, cited)
        if tariff_keys:
            tariffs = [registers[point, key] for key in tariff_keys]
            registers[point, main_key] = ExpectedRegister(point, main_key, (), tariffs)
    return registers, failures


def _get_rows(response: Json, name: str, point: MeteringPoint) -> list[Json]:
    """Return the rows of `point` in the list `name` of `response`."""
    meter_ids = [physical_meter.meter.id for physical_meter in point.physical_meters]
    return [row for row in response.get(name, ()) if row["id"] in meter_ids]


@dataclass(frozen=True, slots=True)
class _StatementChecker:
    """The checks of one statement. Each yields one message per violation."""

    statement: Statement
    response: Json
    building: Building
    registers: Registers

    def check_figures(self) -> Iterator[tuple[str, str]]:
        """Yield the subject and message of each wrong row, subtotal and balance."""
        for point, key in self.registers:
            for failure in self._check_rows(point, key):
                yield f"Meter {point.meter.id}, {key}", failure
        yield from (("Subtotals", failure) for failure in self._check_areas())
        for point in self.building.metering_points:
            for failure in self._check_balance(point):
                yield f"Main meter {point.meter.id}", failure

    def _split_period[T](
        self, point: MeteringPoint, get_value: Callable[[float], T]
    ) -> Iterator[tuple[T, date, date]]:
        """Yield each run of days with one result of `get_value(start of day)`.

        Runs that begin after the deletion of `point` are left out.
        """
        days = list_days(self.statement.start, self.statement.end)
        for value, run in groupby(days, lambda day: get_value(get_start_of_day(day))):
            start, *_, end = 2 * list(run)
            if _exists_at(point, get_start_of_day(start)):
                yield value, start, end

    def _compute_figure(
        self, point: MeteringPoint, start: date, end: date, key: str | None = None
    ) -> Figure:
        register = self.registers[point, key or point.billed_keys[0]]
        return register.compute_figure(start, end, self.statement.timestamp)

    def _check_rows(self, point: MeteringPoint, key: str) -> Iterator[str]:
        all_rows = _get_rows(self.response, "meters", point)
        if other_keys := {row["key"] for row in all_rows} - set(point.billed_keys):
            yield f"there are also rows for {other_keys}."
        rows = sorted(
            (r for r in all_rows if r["key"] == key), key=lambda r: r["start"]
        )
        spans = list(
            self._split_period(
                point, lambda t: (point.areas.get_value(t), point.roles.get_value(t))
            )
        )
        actual = [((r["area"], r["role"]), r["start"], r["end"]) for r in rows]
        if actual != [(setting, str(start), str(end)) for setting, start, end in spans]:
            yield f"the rows are {actual}, expected {spans}."
            return
        for row, (_, start, end) in zip(rows, spans, strict=True):
            figure = self._compute_figure(point, start, end, key)
            failures = [*_check_parts(row, figure), *_check_figure(row, figure)]
            yield from (f"from {start} to {end}, {failure}" for failure in failures[:1])

    def _check_areas(self) -> Iterator[str]:
        groups = defaultdict[tuple[str, str], list[Figure]](list)
        unchecked_media = set()
        for point in self.building.metering_points:
            if point.current.is_explained_as_power:
                unchecked_media.add(point.medium)
                continue
            for area, start, end in self._split_period(point, _bind_area(point)):
                if area:
                    figure = self._compute_figure(point, start, end)
                    groups[area, point.medium].append(figure)
        rows = {(row["area"], row["medium"]): row for row in self.response["areas"]}
        for name in sorted(rows.keys() | groups.keys()):
            if name[1] in unchecked_media:
                continue
            if (row := rows.get(name)) is None:
                yield f"the subtotal {name} is missing."
            elif bool(row.get("is_unused")) == (name in groups):
                yield f"the subtotal {name} has the wrong `is_unused`: {row}."
            elif name in groups:
                failures = _check_figure(row, add_figures(groups[name]))
                yield from (f"the subtotal {name}: {failure}" for failure in failures)
            elif row["consumption"] is not None:
                yield f"the unused subtotal {name} is {row['consumption']}."

    def _check_balance(self, main: MeteringPoint) -> Iterator[str]:
        spans = [
            (point, start, end)
            for point in self.building.metering_points
            for assigned, start, end in self._split_period(
                point, point.main_meters.get_value
            )
            if assigned is main
        ]
        points = (main, *(point for point, *_ in spans))
        if any(point.current.is_explained_as_power for point in points):
            return
        rows, (_, start, end, _) = (
            _get_rows(self.response, "mains", main),
            self.statement,
        )
        expected_count = bool(spans) and _exists_at(main, get_start_of_day(start))
        if len(rows) != expected_count:
            yield f"it has {len(rows)} balances, expected {expected_count:d}."
        for row in rows[:expected_count]:
            total = self._compute_figure(main, start, end)
            submeters = add_figures([self._compute_figure(*span) for span in spans])
            negated = submeters.consumption and -submeters.consumption
            remainder = add_figures([total, replace(submeters, consumption=negated)])
            yield from _compare_amount(row, "consumption", total.consumption)
            yield from _compare_amount(row, "submeters", submeters.consumption)
            yield from _check_figure(row, remainder, "remainder")


def _exists_at(point: MeteringPoint, timestamp: float) -> bool:
    """Return whether `point` was not deleted before the day of `timestamp`."""
    return point.deleted_at is None or get_date(timestamp) <= get_date(point.deleted_at)


def _bind_area(point: MeteringPoint) -> Callable[[float], str | None]:
    """Return a function that gives the area in whose subtotal `point` counts.

    It counts in none as a grid meter, or while a meter upstream of it counts there.
    """

    def get_own_area(meter: MeteringPoint, timestamp: float) -> str | None:
        is_counted = meter.roles.get_value(timestamp) == "consumption"
        return meter.areas.get_value(timestamp) if is_counted else None

    def get_area(timestamp: float) -> str | None:
        area, upstream = get_own_area(point, timestamp), point
        while main := upstream.main_meters.get_value(timestamp):
            if get_own_area(main, timestamp) == area and _exists_at(main, timestamp):
                return None
            upstream = main
        return area

    return get_area


def _check_parts(row: Json, figure: Figure) -> Iterator[str]:
    if figure.consumption is None:
        return
    meter_ids = [part.start.physical_meter.meter.id for part in figure.parts]
    if (listed_ids := [part["id"] for part in row["parts"]]) != meter_ids:
        yield f"the parts are {listed_ids}, expected {meter_ids} ({row['remarks']})."
        return
    for actual, expected in zip(row["parts"], figure.parts, strict=True):
        for name, reading in (("start", expected.start), ("end", expected.end)):
            value = reading.value * reading.physical_meter.scalings[row["key"]].factor
            if Decimal(str(actual[name]["value"])) != value:
                time = datetime.fromtimestamp(reading.timestamp).astimezone()
                yield f"the {name} is {actual[name]}, expected {value} at {time}."
        yield from _compare_amount(
            actual | {"unit": row["unit"]}, "consumption", expected.consumption
        )


def _check_figure(
    row: Json, figure: Figure, name: str = "consumption"
) -> Iterator[str]:
    """Compare the field `name` and the remarks of `row` with `figure`."""
    yield from _compare_amount(row, name, figure.consumption)
    remarks = set(row["remarks"])
    if not figure.remarks <= remarks <= figure.remarks | figure.optional_remarks:
        yield f"the remarks are {sorted(remarks)}, expected {sorted(figure.remarks)}."
    elif row[name] is None and remarks <= {"unfinished"}:
        yield f"no remark says why {name} is null."


def _compare_amount(row: Json, name: str, expected: Decimal | None) -> Iterator[str]:
    """Compare the field `name` of `row` with `expected`, which is in kWh or m³."""
    if (actual := row[name]) is None or expected is None:
        is_equal = actual is None and expected is None
    else:
        expected /= KWH_PER_UNIT[row["unit"]]
        is_equal = abs(Decimal(actual) - expected) <= _ROUNDING_ERROR
    if not is_equal:
        yield f"{name} is {actual}, expected {expected}."
