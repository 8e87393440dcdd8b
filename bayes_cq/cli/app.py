"""Parse the command line, run the command, and put each error or warning on one line."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from bayes_cq.support.errors import BayesCQError
from bayes_cq.support.wording import printable
from bayes_cq.version import __version__

# Each is a module beside this one, with `add_options` and `run`. Only the chosen one is imported.
_COMMANDS = {
    "demo": "fit a synthetic sow study, and write its first quartile and a report",
    "fit": "fit a model to a table and save it",
    "predict": "write quantiles of new rows, with their bands, as CSV on standard output",
    "report": "write a saved fit as one HTML page",
    "run": "carry out a study file, and write its fits, tables and reports",
}
_OBJECTS_PER_COLLECTION = 500_000


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}. See '{self.prog} --help'.")
        self.exit(2)


def _say(kind: str, message: object) -> None:
    print(f"bayes-cq: {kind}: {printable(' '.join(str(message).splitlines()))}", file=sys.stderr)


def program() -> int:
    """`main`, in a process of its own."""
    # Imports make a great many objects and no garbage. Searching them took a fifth of a small run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        return main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``bayes-cq``, and return its exit status."""
    parser = _Parser(prog="bayes-cq", description="Conditional quantiles with credible bands.")
    parser.add_argument("--version", action="version", version=f"bayes-cq {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    for name, purpose in _COMMANDS.items():
        own_parser = commands.add_parser(name, help=purpose, description=purpose)
        if arguments[:1] == [name]:
            command = import_module(f"bayes_cq.cli.{name}")
            command.add_options(own_parser)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say("warning", message)
            command.run(options)
        sys.stdout.flush()
    except BayesCQError as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted.")
        return 130
    except BrokenPipeError:
        # The reader, `head` perhaps, has left. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, MemoryError) as error:
        _say("error", str(error) or "out of memory.")
        return 1
    return 0
