"""The errors that users are meant to see. Each message is one line and names the remedy."""


class StreamphaseError(Exception):
    """A run could not be completed. The command exits with 1."""


class InputError(StreamphaseError):
    """A file is damaged, or does not fit the others."""


class UsageError(StreamphaseError):
    """The options ask for something impossible. The command exits with 2."""
