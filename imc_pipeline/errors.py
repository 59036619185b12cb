"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""


class InputError(Exception):
    """Bad input. The message is one line that names the cause; the command prints just that."""
