"""Brokers and databases on loopback, each a process that can be stopped and started again."""

import getpass
import http.client
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from contextlib import closing
from pathlib import Path
from typing import Self

from leitwarte_sim.bench.errors import BenchError
from leitwarte_sim.ports import free_port

START_S = 60
STOP_S = 15


def find_program(name: str) -> str | None:
    search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which(name, path=search_path)


class Server(ABC):
    """It keeps its port and its data from one start to the next. Its methods block."""

    program: str
    scheme = "http"
    health_route: str | None = None

    def __init__(self, directory: Path) -> None:
        self.directory = Path(directory) / Path(self.program).name
        self.directory.mkdir(parents=True, exist_ok=True)
        self.log_file = self.directory / "server.log"
        self.port = free_port()
        self.url = f"{self.scheme}://127.0.0.1:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Return once the server answers."""
        if self.process:
            return
        command = [find_program(self.program) or self.program, *map(str, self._configure())]
        with self.log_file.open("ab") as log:
            # In a session of its own, it outlasts a Ctrl-C and carries the last setpoints.
            process = self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                start_new_session=True,
            )
        try:
            deadline_s = time.monotonic() + START_S
            while not self._answers():
                if process.poll() is not None or time.monotonic() > deadline_s:
                    last_words = self.log_file.read_text(errors="replace")[-2000:]
                    raise BenchError(f"{self.program} did not start:\n{last_words}")
                time.sleep(0.02)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is None:
            return
        with process:
            process.terminate()
            process.send_signal(signal.SIGCONT)  # in case it is frozen
            try:
                process.wait(timeout=STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()

    def freeze(self) -> None:
        """Its port stays open, and nothing is answered."""
        self.start()
        assert self.process is not None
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        if self.process:
            self.process.send_signal(signal.SIGCONT)

    @abstractmethod
    def _configure(self) -> list[object]:
        """Write the server's settings, and return its arguments."""

    def _answers(self) -> bool:
        try:
            if not self.health_route:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return True
            with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=1)) as link:
                link.request("GET", self.health_route)
                return link.getresponse().status < 300
        except OSError:
            return False


class BuiltinBroker(Server):
    """The broker that is installed with Leitwarte."""

    program = sys.executable
    scheme = "mqtt"

    def _configure(self) -> list[object]:
        return ["-P", "-m", "leitwarte_sim.bench.broker", self.port]


class Mosquitto(Server):
    """`extra_config` follows the listener's line, so it may hold that listener's TLS settings."""

    program = "mosquitto"
    scheme = "mqtt"

    def __init__(self, directory: Path, extra_config: str = "") -> None:
        super().__init__(directory)
        self.extra_config = extra_config

    def _configure(self) -> list[object]:
        lines = [
            # Started as root, Mosquitto would change to a user who cannot read our files.
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            "" if "allow_anonymous" in self.extra_config else "allow_anonymous true",
            self.extra_config,
        ]
        config = self.directory / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n")
        return ["-c", config]


class InfluxDB(Server):
    """InfluxDB 1.x. `http_config` holds further lines for its [http] section."""

    program = "influxd"
    health_route = "/ping"

    def __init__(self, directory: Path, http_config: str = "") -> None:
        super().__init__(directory)
        self.http_config = http_config

    def _configure(self) -> list[object]:
        config = self.directory / "influxdb.conf"
        # Debian's build reads the first of the two reporting keys, InfluxData's the second.
        config.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.directory}/meta"
            [data]
            dir = "{self.directory}/data"
            wal-dir = "{self.directory}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {self.http_config}
        """)
        return ["run", "-config", config]


BROKERS: dict[str, type[Server]] = {"builtin": BuiltinBroker, "mosquitto": Mosquitto}
