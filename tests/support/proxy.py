"""A real nginx on loopback, with the set-up that docs/operations.md gives."""

import os
import re
import shutil
import socket
import subprocess

import pytest

from support import ROOT, wait_until
from support.certificates import write_certificates

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
needs_nginx = pytest.mark.skipif(not NGINX, reason="nginx is not installed")
# Changes to that set-up.
NO_TLS = {" ssl http2": " http2"}
PLAIN_HTTP = {" ssl http2": ""}
IMPATIENT = {"grpc_read_timeout 1h": "grpc_read_timeout 1s"}


class Proxy:
    def __init__(self, folder, server, changes=()):
        folder.mkdir()
        write_certificates(folder)
        self.authority, self._log = folder / "ca.pem", folder / "error.log"
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.address = f"127.0.0.1:{port}"
        manual = (ROOT / "docs/operations.md").read_text()
        (block,) = re.findall(r"```nginx\n(.*?)```", manual, re.DOTALL)
        places = {
            "listen 8443": f"listen {self.address}",
            "/etc/pso": str(folder),
            "127.0.0.1:50051": server.address,
            "http://127.0.0.1:8080": getattr(server, "url", f"http://{server.address}"),
        }
        for old, new in (places | dict(changes)).items():
            assert old in block
            block = block.replace(old, new)
        self.url = f"{'https' if ' ssl ' in block else 'http'}://{self.address}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log off; {scratch}\n{block}}}"
        )
        self.process = subprocess.Popen([NGINX, "-p", folder, "-e", self._log, "-c", "nginx.conf"])
        # It writes this file once it listens.
        wait_until(lambda: (folder / "nginx.pid").exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self._log.read_text()

    def cuts(self, method):
        """How many quiet calls of this kind it has ended."""
        return len(re.findall(f"upstream timed out.*/{method} ", self._log.read_text()))

    def close(self):
        self.process.kill()
        self.process.wait()
