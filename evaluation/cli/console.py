"""What every command shares: results on standard output, everything else on standard error, and exit codes."""

import contextlib
import io
import json
import logging
import math
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from corrlot_env.printing import printable

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
_EXTRAS = {
    "pandas": "data",
    "statsmodels": "data",
    "openpyxl": "data",
    "python_calamine": "data",
    "dask": "cluster",
    "distributed": "cluster",
}
_EXTRAS |= {"stable_baselines3": "rl", "sb3_contrib": "rl", "torch": "rl"}
_interrupted = threading.Event()


def note(message: object) -> None:
    print(printable(message, newlines=True), file=sys.stderr, flush=True)


def emit_json(value: Any) -> None:
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """Returns the value as plain data. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextlib.contextmanager
def quiet_stdout() -> Iterator[None]:
    """Sends what users' policies and solvers print to standard error, also from other processes."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def was_interrupted() -> bool:
    """Returns whether Ctrl-C was pressed. Compiled code and users' policies can turn it into some other exception."""
    return _interrupted.is_set()


def _on_interrupt(*_: object) -> None:
    _interrupted.set()
    raise KeyboardInterrupt


def run(app: Callable[[], Any]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_: note(f"warning: {message}")  # type: ignore[assignment]
    logging.getLogger("distributed.client").disabled = True  # it logs a traceback for what we report in a line
    signal.signal(signal.SIGINT, _on_interrupt)
    try:
        app()
    except BaseException as error:
        if was_interrupted():
            note("interrupted")
            sys.exit(INTERRUPTED)
        if isinstance(error, ModuleNotFoundError) and (package := (error.name or "").split(".")[0]) in _EXTRAS:
            note(f"error: this needs {package}; in the CorrLot folder, run: pip install '.[{_EXTRAS[package]}]'")
        elif isinstance(error, ValueError | OSError):
            note(f"error: {error}")
        else:
            raise
        sys.exit(FAILED if isinstance(error, ConnectionError) else BAD_INPUT)
