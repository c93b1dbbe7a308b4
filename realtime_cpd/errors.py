"""The one exception for mistakes that a user can mend."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it and exit with status 2."""
