"""The one exception family. Its messages say what was wrong and what to do about it."""


class ClassicSegError(Exception):
    """Base of every error that ClassicSeg raises on purpose. Its message is meant for the user.

    Example:
        >>> issubclass(classicseg.InputError, classicseg.ClassicSegError)
        True
    """


class InputError(ClassicSegError):
    """The image, mask, path or parameter cannot be used. The command line exits with status 2.

    Example:
        >>> try:
        ...     classicseg.Volume(np.zeros((4, 4)))
        ... except classicseg.InputError as error:
        ...     print(error)
        A volume needs voxels along 3 axes; its shape is (4, 4).
    """


class Cancelled(ClassicSegError):
    """Raised by a progress callback to stop the work. Nothing has been written.

    Example:
        >>> def stop(fraction, step):
        ...     raise classicseg.Cancelled
        >>> image = classicseg.Volume(np.random.default_rng(0).random((8, 8, 8)))
        >>> try:
        ...     classicseg.denoise(image, progress=stop)
        ... except classicseg.Cancelled:
        ...     print("Stopped")
        Stopped
    """


def message_for(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory for this image. Crop it or resample it."
    return str(error) if isinstance(error, ClassicSegError) else f"Unexpected error: {error!r}"
