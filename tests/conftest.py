import grpc
import pytest
from support.proxy import Proxy
from support.servers import Server


@pytest.fixture
def start_server(tmp_path):
    """Starts a server of the test's own, with the given flags."""
    started = []

    def start(*flags, **environment):
        folder = tmp_path / f"server{len(started)}"
        folder.mkdir(exist_ok=True)
        started.append(Server(folder, *flags, **environment))
        return started[-1]

    yield start
    for server in started:
        server.close()


@pytest.fixture
def start_proxy(tmp_path):
    """Starts nginx before a server, with any changes to the documented set-up."""
    started = []

    def start(server, changes=()):
        started.append(Proxy(tmp_path / f"proxy{len(started)}", server, changes))
        return started[-1]

    yield start
    for proxy in started:
        proxy.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    shared = Server(tmp_path_factory.mktemp("server"))
    yield shared
    shared.close()


@pytest.fixture
def client(server):
    with server.client() as client:
        yield client
        for status in client.jobs(states=["queued", "running", "paused"]):
            client.job(status.id).cancel()


@pytest.fixture
def channel(server):
    """A channel with gRPC's default settings, as other people's clients have."""
    with grpc.insecure_channel(server.address) as channel:
        yield channel
