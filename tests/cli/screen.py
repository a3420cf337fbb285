"""The real command on a pseudo-terminal."""

import os
import pty
import re
import subprocess

from tests.support import COMMAND


def on_terminal(*arguments, **environment):
    """What an 80-column terminal shows."""
    screen, device = pty.openpty()
    settings = (
        {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
        | {"COLUMNS": "80", "TERM": "xterm"}
        | environment
    )
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdin=device, stdout=device, stderr=device, env=settings):
        os.close(device)
        shown = b""
        try:
            while chunk := os.read(screen, 65536):
                shown += chunk
        except OSError:
            pass
    os.close(screen)
    return shown.decode()


def lines_on_terminal(*arguments, columns=80):
    """Without styles, and from after any progress bar."""
    shown = on_terminal(*arguments, "--workers", 1, COLUMNS=str(columns)).rpartition("\x1b[2K")[2]
    return [line.rstrip() for line in re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown).splitlines()]
