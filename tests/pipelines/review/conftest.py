import threading

import httpx
import pytest

from pipelines.review.server import ReviewServer


@pytest.fixture
def serve():
    """Start the server for a folder, in this process, and return its address."""
    started = []

    def serve(folder):
        server = ReviewServer(folder)
        started.append((server, thread := threading.Thread(target=server.serve)))
        thread.start()
        return server.address

    yield serve
    for server, thread in started:
        server.stop()
        thread.join()


@pytest.fixture
def client(serve, demo):
    with httpx.Client(base_url=serve(demo), trust_env=False, timeout=60) as client:
        yield client
