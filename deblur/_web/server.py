"""Serving the page on this machine alone."""

import os
import secrets
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from deblur._base.errors import InputError
from deblur._web.guard import Guard
from deblur._web.routes import Viewer

HOST = "127.0.0.1"
SWITCH_INTERVAL = 3e-4
"""A draft takes Python's lock hundreds of times, and waits so many seconds each time beside other work."""


@contextmanager
def serving(viewer: Viewer, port: int = 0) -> Iterator[str]:
    """Serve on a thread until the block ends, and yield the address. Port 0 is any free one."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(f"cannot listen on port {port}: {reason}; give another --port, or none") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    settings = uvicorn.Config(
        Guard(viewer.app(token), token, port),
        log_config=None,
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(settings)
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    usual = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield f"http://{HOST}:{port}/{token}/"
    finally:
        sys.setswitchinterval(usual)
        server.should_exit = True
        viewer.close()
