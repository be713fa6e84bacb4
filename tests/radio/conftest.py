import pytest
from virtual import Server


@pytest.fixture(scope="session")
def server():
    running = Server()
    yield running
    running.close()


@pytest.fixture
def start(server, tmp_path):
    with server.bench(tmp_path) as starter:
        yield starter
