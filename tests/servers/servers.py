"""Starts and stops the real servers, and the Telltale processes that send to them."""

import json
import os
import pwd
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

from laptop import FIXTURE_HOME, TELLTALE, LaptopTest

# Only a failing test waits this long. It is above the longest pause that Telltale makes in an outage.
PATIENCE_SECONDS = 420


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_until(holds: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting until {what}")
        time.sleep(0.5)


class Server:
    """A server's process, which keeps its port and its output from one start to the next."""

    def __init__(self, output: Path) -> None:
        self.port, self.output = free_port(), output
        self.process: subprocess.Popen[bytes] | None = None

    def launch(self, command: list[str], is_ready: Callable[[], bool], **options: Any) -> None:
        with self.output.open("ab") as output:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options)
        self.process = process
        wait_until(lambda: process.poll() is not None or is_ready(), f"{command[0]} is ready")
        if process.poll() is not None:
            raise AssertionError(f"{command[0]} ended:\n{self.output.read_text(errors='replace')[-5000:]}")

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


class OpenSearch(Server):
    def __init__(self) -> None:
        self.prefix = Path(os.environ["TEST_OPENSEARCH"])
        self.home, self.work = self.prefix / "libexec/opensearch", self.prefix / "work"
        super().__init__(self.prefix / "output.log")
        self.url = f"http://127.0.0.1:{self.port}"
        for folder in (self.home / "plugins", self.work / "tmp"):
            folder.mkdir(parents=True, exist_ok=True)
        shutil.copytree(self.home / "config", self.work / "config", dirs_exist_ok=True)
        # The stock options write a log into the installation. The last two shorten the start.
        options = self.work / "config/jvm.options"
        stock = [line for line in options.read_text().splitlines() if "gc.log" not in line and "-Xm" not in line]
        options.write_text("\n".join([*stock, "-Xms512m", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]))
        self.account: dict[str, Any] = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self.work, *self.work.rglob("*")):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)

    def start(self) -> None:
        settings = {
            "discovery.type": "single-node",
            "node.name": "test",
            "network.host": "127.0.0.1",
            "http.port": self.port,
            "transport.port": free_port(),
            "path.data": self.work / "data",
            "path.logs": self.work / "logs",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
        }
        environment = {
            "PATH": "/usr/bin:/bin",
            "OPENSEARCH_JAVA_HOME": self.prefix / "lib/jvm",
            "OPENSEARCH_PATH_CONF": self.work / "config",
            "OPENSEARCH_TMPDIR": self.work / "tmp",
        }
        command = [str(self.home / "bin/opensearch"), *(f"-E{name}={value}" for name, value in settings.items())]
        self.launch(command, self.is_ready, env=environment, cwd=self.work, **self.account)

    def is_ready(self) -> bool:
        try:
            return self.request("GET", "/_cluster/health?wait_for_status=yellow&timeout=5s")[0] == 200
        except OSError:
            return False

    def request(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, {"Content-Type": "application/json"}, method=method)
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with without_proxy.open(request, timeout=120) as answer:
                return answer.status, json.load(answer)
        except urllib.error.HTTPError as error:
            return error.code, json.load(error)

    def event_ids(self, index: str) -> list[str]:
        """The sorted `_id` of each document. There are none while the index is missing or recovering."""
        self.request("POST", f"/{index}/_refresh")
        status, found = self.request("GET", f"/{index}/_search?size=10000&_source=false")
        return sorted(hit["_id"] for hit in found["hits"]["hits"]) if status == 200 else []


class Collector(Server):
    def start(self, **receiver: object) -> None:
        """`receiver` holds more settings for OTLP over HTTP."""
        config = {
            "receivers": {"otlp": {"protocols": {"http": {"endpoint": f"127.0.0.1:{self.port}", **receiver}}}},
            "exporters": {"debug": {"verbosity": "normal", "use_internal_logger": False}},
            "service": {"pipelines": {"logs": {"receivers": ["otlp"], "exporters": ["debug"]}}},
        }
        file = self.output.with_suffix(".yaml")
        file.write_text(json.dumps(config))
        self.launch([os.environ["TEST_COLLECTOR"], "--config", str(file)], self.is_ready, env={})

    def is_ready(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def event_ids(self) -> list[str]:
        """The sorted `log.record.uid` of the records that it has exported, without repeats."""
        return sorted({rest[:36] for rest in self.output.read_text(errors="replace").split(" log.record.uid=")[1:]})


class ServerTest(LaptopTest):
    def logged_ids(self) -> list[str]:
        whole_lines = self.log.read_bytes().split(b"\n")[:-1] if self.log.exists() else []
        return sorted(json.loads(line)["event_id"] for line in whole_lines)

    def destination_status(self, settings: str) -> dict[str, Any]:
        return dict(json.loads(self.telltale("status", "--json", settings=settings).stdout)["destinations"][0])

    def doctors_verdict(self, settings: str) -> dict[str, str]:
        """What `doctor` says of the first destination. Its exit status is 1, as no watcher runs."""
        checks = map(json.loads, self.telltale("doctor", "--json", settings=settings, status=1).stdout.splitlines())
        return dict(next(check for check in checks if check["check"] == "destination"))

    def assert_outage_loses_nothing(
        self, settings: str, server: Server, start: Callable[[], None], stored: Callable[[], list[str]]
    ) -> None:
        """Kills the server under a running watcher, lets agents act meanwhile, and starts it again."""
        stores, config = self.folder / "stores", self.folder / "watcher.toml"
        shutil.copytree(FIXTURE_HOME / ".codex", stores / "first/.codex")
        config.write_text(settings)
        command: list[str | Path] = [TELLTALE, "watch", stores, "--activity", "--config", config]
        watcher = subprocess.Popen(command, env={"HOME": str(self.folder / "home/dev")}, stderr=subprocess.DEVNULL)
        self.addCleanup(watcher.wait)
        self.addCleanup(watcher.kill)
        wait_until(lambda: len(stored()) > 1 and stored() == self.logged_ids(), "the first events have arrived")

        server.kill()
        before = len(self.logged_ids())
        # One rename, so that the watcher never sees half a file.
        shutil.copytree(FIXTURE_HOME / ".claude", self.folder / "second/.claude")
        (self.folder / "second").rename(stores / "second")
        wait_until(lambda: b"delivery_failing" in self.log.read_bytes(), "the watcher has reported the outage")
        status = self.destination_status(settings)
        self.assertTrue(status["unsent_events"] > 0 and status["problem"] and status["failing_since"], status)

        start()
        wait_until(lambda: len(stored()) > before + 1 and stored() == self.logged_ids(), "every event has arrived")
        wait_until(lambda: self.destination_status(settings)["problem"] is None, "status shows no problem")
        self.assertEqual(self.destination_status(settings)["rejected_events"], 0)
