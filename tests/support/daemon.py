"""A daemon in a process of its own."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import uuid


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)
    return result


class Daemon:
    def __init__(self, folder, words, environment):
        name = uuid.uuid4().hex
        self.systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.systemd.bind(f"\0{name}")
        self.systemd.settimeout(30)
        self._log = folder / f"{name}.log"
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "bdctl", "--sim", "serve", *words]
            self.process = subprocess.Popen(
                command, stderr=log, env=os.environ | environment | {"NOTIFY_SOCKET": f"@{name}"}
            )

    def ready(self):
        assert self.systemd.recv(100) == b"READY=1"
        return self

    @property
    def log(self):
        return self._log.read_text()

    @property
    def socket(self):
        return re.findall(r" on (\S+\.sock)", self.log)[-1]

    @property
    def port(self):
        return int(re.search(r"127\.0\.0\.1:(\d+)", self.log)[1])

    def connection(self, tcp=False):
        connection = http.client.HTTPConnection("127.0.0.1", self.port if tcp else 80, timeout=20)
        if not tcp:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.connect(self.socket)
            connection.sock.settimeout(20)
        return connection

    def ask(self, method, path, body=None, headers=(), tcp=False):
        """The status, and the body as JSON where it is that."""
        connection = self.connection(tcp)
        try:
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, dict(headers))
            response = connection.getresponse()
            data = response.read().decode()
        finally:
            connection.close()
        return response.status, json.loads(data) if "json" in response.getheader("Content-Type") else data

    @property
    def state(self):
        return self.ask("GET", "/v1/state")[1]

    def reload(self):
        count = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log.count("reloaded") > count)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(20) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.systemd.close()
