"""Chromium through its DevTools pipe. It can resolve no name, so it reaches nothing but loopback."""

import json
import os
import subprocess


class Browser:
    def __init__(self, profile):
        (theirs_in, ours_out), (ours_in, theirs_out) = os.pipe(), os.pipe()
        flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking --no-proxy-server"
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        self._process = subprocess.Popen(
            [
                *("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"),
                *("chromium", *flags.split(), rules, "--remote-debugging-pipe", f"--user-data-dir={profile}"),
            ],
            stdin=theirs_in,
            stdout=theirs_out,
        )
        os.close(theirs_in)
        os.close(theirs_out)
        self._out, self._in, self._pending, self._count, self._session = ours_out, ours_in, b"", 0, {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        self._count += 1
        message = {"id": self._count, "method": method, "params": parameters} | self._session
        os.write(self._out, json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._pending:
                data = os.read(self._in, 1 << 20)
                assert data, "chromium has ended"
                self._pending += data
            text, _, self._pending = self._pending.partition(b"\0")
            if (reply := json.loads(text)).get("id") == self._count:
                return reply["result"]
            self.events.append(reply)

    def open(self, url, width, height):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=width < 600
        )
        self.call("Page.navigate", url=url)

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def press(self, key):
        code = {"Tab": 9, "Enter": 13, "End": 35, "ArrowLeft": 37}[key]
        self.call(
            "Input.dispatchKeyEvent", type="keyDown", key=key, windowsVirtualKeyCode=code, text="\r" * (code == 13)
        )
        self.call("Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=code)

    def close(self):
        os.close(self._out)  # at which it ends
        os.close(self._in)
        try:
            self._process.wait(20)
        except subprocess.TimeoutExpired:
            self._process.kill()
