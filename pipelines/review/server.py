"""Serving the review page on loopback."""

import os
import secrets
import socket
from contextlib import closing
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount

from pipelines.errors import FestpunktError
from pipelines.graph.deciding.desk import Desk
from pipelines.review.door import LOOPBACK, Door
from pipelines.review.routes import PageRoutes
from schemas.message import Message


class ReviewServer:
    """It listens as soon as it is made, so its `address` can be opened at once."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        self._desk, token = Desk(folder), secrets.token_urlsafe(24)
        try:
            self._socket = socket.create_server((LOOPBACK, port))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise FestpunktError(Message("review_port_taken", port=port, cause=cause)) from None
        port = self._socket.getsockname()[1]
        self.address = f"http://{LOOPBACK}:{port}/{token}/"
        app = Starlette(routes=[Mount(f"/{token}", routes=PageRoutes(self._desk).all())])
        config = uvicorn.Config(
            Door(app, token, port),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)

    def serve(self) -> None:
        """Answer until `stop` is called, or a signal comes."""
        with self._socket, closing(self._desk):
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True
