# SPDX-License-Identifier: GPL-2.0
"""Plugs and unplugs a running guest's devices, through QMP."""

import json
import socket
from pathlib import Path

# The guest chooses the text, so it gets no more of the monitor than this.
VERBS = ("device_add", "device_del")


def hotplug(monitor: Path, verb: str, argument: str) -> str:
    """Run one monitor command. Returns QEMU's complaint, or nothing."""
    if verb not in VERBS:
        return f"only {' and '.join(VERBS)} are offered"
    requests = (
        {"execute": "qmp_capabilities"},
        {"execute": "human-monitor-command", "arguments": {"command-line": f"{verb} {argument}"}},
    )
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        try:
            connection.connect(str(monitor))
            connection.sendall("".join(map(json.dumps, requests)).encode())
            for reply in map(json.loads, connection.makefile()):
                if "error" in reply:
                    return str(reply["error"]["desc"])
                if isinstance(reply.get("return"), str):
                    return str(reply["return"]).strip()
        except OSError as error:
            return str(error)
    return "QEMU closed its monitor"
