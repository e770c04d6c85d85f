"""The errors that a user's files and stores can cause."""


class FileError(ValueError):
    """An input file that cannot be used. The message names the place and the cause."""


class StoreError(ValueError):
    """A store that cannot be read or written as asked."""


class StoreUnavailableError(StoreError, OSError):
    """Storage that does not answer, or a lock that was lost. The same command may succeed later."""
