"""A headless Chromium, driven over a pipe by the DevTools protocol. It opens no socket."""

import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
PHONE, DESK = 390, 1200
PATIENCE = 120

# A wide table or chart may scroll within its own frame. Nothing else may leave the page or its box.
LAYOUT_FAULTS = """[
  ...[...document.querySelectorAll('html, body *:not(.scroll, .scroll *)')]
    .filter(e => e.clientWidth && e.scrollWidth > e.clientWidth + 1)
    .map(e => `overflows: ${e.tagName} ${e.textContent.trim().slice(0, 40)}`),
  ...[...document.images].filter(e => !e.naturalWidth).map(e => `broken image: ${e.alt}`),
  ...[...document.querySelectorAll('a[href^="#"]')]
    .filter(e => !document.getElementById(e.hash.slice(1))).map(e => `broken link: ${e.hash}`),
]"""

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")


class Browser:
    def __init__(self, process):
        self.process, self.unread, self.events, self.session = process, b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        message = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while "id" not in (answer := self._receive()):
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium is silent"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has stopped"
            self.unread += chunk
        text, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(text))
        return self.events[-1]

    def _heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"][
            "value"
        ]

    def faults(self, path, width=PHONE):
        """Open a file, and list its requests, its console's errors and its faults of layout."""
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._heard("Page.loadEventFired"):
            self._receive()
        layout = self.evaluate(LAYOUT_FAULTS)
        urls = [sent["request"]["url"] for sent in self._heard("Network.requestWillBeSent")]
        assert path.as_uri() in urls
        return [
            *(f"request: {url}" for url in urls if not url.startswith(("data:", path.as_uri()))),
            *(f"console: {said['entry']['text']}" for said in self._heard("Log.entryAdded")),
            *(f"console: {said['args']}" for said in self._heard("Runtime.consoleAPICalled")),
            *(f"exception: {said}" for said in self._heard("Runtime.exceptionThrown")),
            *layout,
        ]


@contextmanager
def chromium(profile):
    """Chromium reads descriptor 3 and writes 4, which the shell joins to our pipes."""
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *FLAGS]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, f"--user-data-dir={profile}"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
