"""The readings of each meter over time, and the consumption between them.

- `events.py` defines the events that polling sends to the journal, and
  `validation_events.py` derives them. `clock.py` provides their timestamps.
- `readings.py` holds the result of a journal query, and `assignments.py` a meter's
  dated settings.
- `register_history.py` has the only lookup of a reading's segment. It gives sensor
  values and consumption, and a `timeline.py` of readings. `meter_history.py` builds one
  for each register. `stored_series.py` and `due_dates.py` serve its stored values.
- `consumption.py` applies a statement's rules to one meter, and `statement.py` to the
  building. `display_readings.py` returns the display values at a given time.
- `solar_share.py` divides solar energy, with the arrays of `quarter_hours.py`.
- `entered_readings.py` validates a reading that the user enters.
- `leaks.py` finds a leak in a meter's `water_history.py`. `continuous_flow.py` tracks
  since when water has flowed without a pause.
- `backfill.py` derives readings from Home Assistant's statistics.

The journal stores each raw value as transmitted. The factor and the unit are stored
once per register and applied on reading, so a correction rewrites no reading.
"""
