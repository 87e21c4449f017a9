"""The command line. Each command is a module here whose `command` is a function or a Typer group.

Only the module of the command in hand is imported, which keeps start-up short.
"""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolab.cli._output import fail
from otolab.storage.errors import FaultError, InputError, OtolabError
from otolab.storage.version import VERSION

if TYPE_CHECKING:
    import typer

_HELP = """Auditory and vestibular electrophysiology, from consent to quality control.

Without a command, otolab opens the interface. For research use; not a medical device."""


def _modules() -> dict[str, str]:
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return {name.rstrip("_"): name for name in names if not name.startswith("_")}


def _command(module: str) -> Any:
    return importlib.import_module(f"{__name__}.{module}").command


def _command_first(arguments: list[str]) -> list[str]:
    """Move options that stand before the command behind it; no command means the interface."""
    start = 0
    while start < len(arguments) and arguments[start].startswith("-"):
        start += 2 if arguments[start] in ("--db", "--rig", "--set") else 1
    if start < len(arguments):
        return arguments[start:] + arguments[:start]
    return ["--help"] if {"--help", "-h"} & set(arguments) else ["interface", *arguments]


def _application(wanted: str) -> "typer.Typer":
    import typer

    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(help=_HELP)(lambda: None)
    modules = _modules()
    for name in [wanted] if wanted in modules else modules:
        command = _command(modules[name])
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _open(name: str, db: Path | None) -> None:
    from otolab.cli._terminal import open_interface

    if name == "demo":
        _command(name)(db=db)
    else:
        open_interface(db, None, None, False, demo=False)


def _run(arguments: list[str]) -> None:
    match arguments:
        # Typer, with the pydantic that it imports to parse, would add a third to the first wait.
        case ["interface" | "demo" as name]:
            _open(name, None)
        case ["interface" | "demo" as name, "--db", path] if path and not path.startswith("-"):
            _open(name, Path(path))
        case _:
            _application(arguments[0])(arguments, prog_name="otolab")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Start-up makes many objects and little garbage. Looking for it costs a tenth of a `qc`.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search each package
        arguments = sys.argv[1:]
    if sys.platform == "win32":  # a pipe gets the code page there, which lacks Ω and much else
        for stream in (sys.__stdout__, sys.__stderr__):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors=stream.errors)
    if arguments == ["--version"]:
        print(f"otolab {VERSION}")
        return
    arguments = _command_first(arguments)
    as_json = "--json" in arguments
    try:
        _run(arguments)
    except KeyboardInterrupt:
        sys.exit(130)
    except OtolabError as error:
        fail(error, as_json)
    except (PermissionError, FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
        fail(InputError(f"{error.filename}: {error.strerror}. Check the path."), as_json)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        fail(FaultError(f"{where}{error.strerror or error}. Mend that and try again."), as_json)
