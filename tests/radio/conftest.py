import pytest
from virtual import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    running = Server(tmp_path_factory.mktemp("bytecode"))
    yield running
    running.close()


@pytest.fixture
def start(server, tmp_path):
    with server.bench(tmp_path) as starter:
        yield starter
