"""The lifecycle test: consecutive Home Assistant processes on one config directory.

To add an event, write a function and list it in `events.py`. To add a check, see
`checks.py`.
"""
