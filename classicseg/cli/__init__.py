"""The ``classicseg`` command."""

import argparse
import signal
import sys
import threading
from collections.abc import Sequence

from ..core.errors import ClassicSegError, InputError, message_for
from ..core.threads import hold_blas_to_one_thread
from ..core.version import __version__
from . import batch, demo, measure, objects, robust, shape, watershed


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="classicseg", description="Segment MR and microscopy volumes in seconds."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for family in (demo, robust, objects, watershed, shape, batch, measure):
        family.add_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for unusable input or arguments, and 1 otherwise."""
    options = make_parser().parse_args(arguments)

    if hasattr(sys.stdout, "reconfigure"):  # A name in another script must not stop the table.
        sys.stdout.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # Tidy up as for Ctrl-C.
    hold_blas_to_one_thread()
    try:
        options.run(options)
    except (ClassicSegError, MemoryError) as error:
        return _fail(message_for(error), 2 if isinstance(error, InputError | MemoryError) else 1)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"classicseg: error: {message}", file=sys.stderr)
    return status
