"""The exception that the tools raise."""


class ToolError(Exception):
    """A tool failed. The message is shown to the user without a traceback."""
