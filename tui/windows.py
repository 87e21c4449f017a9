"""A Windows console. It answers the cursor query itself, so that proves nothing of a link."""

import os
import sys
import time
from collections.abc import Callable

KEY_EVERY_S = 20.0
ASK_AFTER_S = 12.0
ASK = "Press . to show that you are still there."
_INPUT, _REMOTE_DESKTOP = -10, 0x1000


def has_console() -> bool:
    """`isatty` would not do: it is true of the null device too."""
    if sys.platform != "win32":
        return False
    import ctypes

    kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_ulong()
    kernel.GetStdHandle.restype = ctypes.c_void_p
    handle = ctypes.c_void_p(kernel.GetStdHandle(_INPUT))
    return bool(kernel.GetConsoleMode(handle, ctypes.byref(mode)))


def is_remote() -> bool:
    """Whether this is Windows, used over SSH or Remote Desktop."""
    if sys.platform != "win32":
        return False
    import ctypes

    over_ssh = os.environ.get("SSH_CONNECTION") or os.environ.get("SSH_CLIENT")
    return bool(over_ssh or ctypes.WinDLL("user32").GetSystemMetrics(_REMOTE_DESKTOP))


def typed_keys() -> str:
    """What has been typed, without waiting. Enter is "\\n"; arrows and the like are left out."""
    keys = ""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            if (key := msvcrt.getwch()) in "\0\xe0":
                msvcrt.getwch()
            else:
                keys += "\n" if key == "\r" else key
    return keys


class KeyProof:
    """Over a link to Windows only a key shows that the operator is there, so sound needs keys."""

    def __init__(self, sounding: Callable[[], bool], ask: Callable[[str], object]) -> None:
        self._sounding, self._ask = sounding, ask
        self._pressed_s, self._asked = time.monotonic(), False

    def pressed(self) -> None:
        self._pressed_s, self._asked = time.monotonic(), False

    def holds(self) -> bool:
        """Call it about once a second. It asks for a key in good time."""
        if not (self._sounding() and is_remote()):
            return True
        idle_s = time.monotonic() - self._pressed_s
        if idle_s > ASK_AFTER_S and not self._asked:
            self._asked = True
            self._ask(ASK)
        return idle_s < KEY_EVERY_S
