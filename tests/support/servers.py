"""Real servers in real processes, on loopback."""

import json
import os
import signal
import subprocess

from pso_client import Client
from support import PSO


class Server:
    def __init__(self, folder, *flags, **environment):
        self.state = folder / "state"
        self.log_path = folder / "server.log"
        self.flags = [str(flag) for flag in flags]
        self.environment = os.environ | environment
        self.port = 0
        self.clients = []
        self.start()

    def start(self):
        """Start, or start again on the same port and state."""
        command = [*PSO, "serve", "--port", str(self.port), "--state", self.state, *self.flags]
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, env=self.environment
            )
        greeting = self.process.stdout.readline()
        assert greeting.startswith("listening on 127.0.0.1:"), self.log_path.read_text()
        self.address = greeting.split()[-1]
        self.port = int(self.address.split(":")[1])

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.stdout.close()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def crash_and_restart(self):
        self.stop(signal.SIGKILL)
        self.start()

    def client(self, **settings):
        self.clients.append(Client(self.address, **settings))
        return self.clients[-1]

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines()]

    def close(self):
        for client in self.clients:
            client.close()
        self.stop(signal.SIGKILL)
