"""The error that users see as a message instead of a traceback."""


class PipelineError(Exception):
    """Bad input, a bad setting or a missing dependency. The message names cause and remedy."""
