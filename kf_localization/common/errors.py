"""The error that executables print as one line, without a traceback."""


class InputError(ValueError):
    """Something the user supplied is wrong; the text names it."""


def one_line(error: BaseException) -> str:
    """Return an error's text with no line breaks."""
    return ' '.join(str(error).split()) or type(error).__name__
