"""Real servers in real processes, on loopback."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import urllib.request

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from pso_client import Client
from pso_service.roles import Role
from pso_service.store import tokens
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
        if "--web-port" in self.flags:
            self.url = self.process.stdout.readline().removeprefix("pages at ").strip()
            self.flags[self.flags.index("--web-port") + 1] = self.url.rpartition(":")[2]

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

    def add_token(self, name, role):
        return tokens.add(self.state, name, Role(role))

    def remove_token(self, name):
        tokens.remove(self.state, name)

    def channel(self):
        """With gRPC's default settings, but quick to find a server that has restarted."""
        options = [
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 200),
        ]
        self.clients.append(grpc.insecure_channel(self.address, options))
        return self.clients[-1]

    def database(self):
        return contextlib.closing(
            sqlite3.connect(self.state / "state.sqlite", isolation_level=None)
        )

    def is_healthy(self, service=""):
        request = health_pb2.HealthCheckRequest(service=service)
        with grpc.insecure_channel(self.address) as channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(request)
        return answer.status == answer.SERVING

    def metric(self, name):
        """It needs --metrics-port."""
        address = [entry for entry in self.log() if entry["event"] == "started"][-1]["metrics"]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{address}/metrics") as page:
            lines = page.read().decode().splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines()]

    def events(self, name, *fields):
        return [tuple(map(entry.get, fields)) for entry in self.log() if entry["event"] == name]

    def close(self):
        for client in self.clients:
            client.close()
        self.stop(signal.SIGKILL)
