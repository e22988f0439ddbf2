"""A server that never finishes what it says, and never falls silent either."""

import socket
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

TLS_RECORD = b"\x16\x03\x03\x40\x00"  # the head of a handshake message of 16 kB
HTTP_HEADER = b"HTTP/1.1 200 OK\r\nX-Padding: "
HTTP_BODY = b"HTTP/1.1 200 OK\r\n\r\n"
SMTP_GREETING = b"220 "


@contextmanager
def dripping(opening, converse=None, tls=None):
    """To each connection it sends `opening`, after `converse(stream)`, and then byte by byte."""
    done = threading.Event()

    def drip(connection):
        with suppress(OSError):
            if tls:
                connection = tls.wrap_socket(connection, server_side=True)
            with connection, connection.makefile("rwb", buffering=0) as stream:
                if converse:
                    converse(stream)
                connection.sendall(opening)
                while not done.wait(0.05):
                    connection.sendall(b"x")

    def accept():
        with suppress(OSError):
            while True:
                server.connections.append(listener.accept()[0])
                threading.Thread(target=drip, args=(server.connections[-1],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = SimpleNamespace(address=f"127.0.0.1:{listener.getsockname()[1]}", connections=[])
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield server
        finally:
            done.set()
            listener.shutdown(socket.SHUT_RDWR)


def answer_once(answer):
    """A `converse` that answers a first GET in full, and keeps the connection for the next."""

    def converse(stream):
        for reply in (answer, b""):
            while stream.readline().strip():
                pass
            stream.write(reply)

    return converse
