"""The only code that uses Home Assistant's recorder.

The recorder holds the history of the whole house, so three rules apply here:

- Read in the recorder's executor, and write by its public functions, which queue the
  write. The exceptions are two jobs in `row_writer.py`, which run in its thread.
- Never write a row for a period that the recorder has yet to compile. Its own row would
  collide with ours, and it would roll back that period for every sensor.
- Polling never waits for the recorder.
"""
