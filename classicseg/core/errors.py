"""The one exception family. Its messages say what was wrong and what to do about it."""


class ClassicSegError(Exception):
    """Base of every error that ClassicSeg raises on purpose."""


class InputError(ClassicSegError):
    """The image, mask, path or parameter cannot be used."""


class Cancelled(ClassicSegError):
    """Raised by a progress callback to stop the work. Nothing has been written."""


def message_for(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory for this image. Crop it or resample it."
    return str(error) if isinstance(error, ClassicSegError) else f"Unexpected error: {error!r}"
