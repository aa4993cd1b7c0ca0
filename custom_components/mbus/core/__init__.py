"""Each meter's state, and how a readout or a user decision changes it. No I/O.

`manager.py` owns the meters and publishes their changes, and `meter_source.py` has the
base class of its sources. `meter_state.py` has the frozen `MeterState`, and `meter.py`
derives the next one from a readout.
"""
