"""The built program in a temporary home, and a loopback server for it to send to."""

import json
import ssl
import subprocess
import tempfile
import threading
import unittest
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
TELLTALE = ROOT / "target/debug/telltale"
FIXTURE_HOME = ROOT / "fixtures/home"
SAMPLES: list[dict[str, Any]] = [
    json.loads(line) for line in (ROOT / "fixtures/events.jsonl").read_bytes().splitlines()
]
LOG_ID = "00000000-0000-8000-8000-000000000000"

# From a request's target and body to an answer's status and body.
Answer = Callable[[str, bytes], tuple[int, str]]


class LaptopTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.log = self.folder / "home/dev/.local/state/telltale/logs/adr-events.jsonl"
        self.log.parent.mkdir(parents=True)

    def telltale(self, *args: str | Path, settings: str = "", status: int = 0) -> subprocess.CompletedProcess[bytes]:
        config = self.folder / "config.toml"
        config.write_text(settings)
        environment = {"HOME": str(self.folder / "home/dev")}
        done = subprocess.run([TELLTALE, *args, "--config", config], env=environment, capture_output=True, check=False)
        self.assertEqual(done.returncode, status, done.stderr)
        return done

    def scanned(self) -> list[dict[str, Any]]:
        """The events that Telltale really writes, where the samples are made by hand."""
        return [
            json.loads(line) for line in self.telltale("scan", FIXTURE_HOME, "--activity", "--json").stdout.splitlines()
        ]

    def write_log(self, events: list[dict[str, Any]]) -> None:
        """Numbers the events that have no place in a log yet."""
        linked = ({"log_id": LOG_ID, "sequence": at} | event for at, event in enumerate(events, 1))
        self.log.write_text("".join(json.dumps(event) + "\n" for event in linked))

    def certify(self, name: str, *options: str) -> None:
        """Makes `name`.pem and `name`.key. Without options the certificate is self-signed, and has no names."""
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        self.openssl("req", "-x509", *new_key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *options)

    def fingerprint(self, name: str) -> str:
        return self.openssl("x509", "-in", f"{name}.pem", "-noout", "-fingerprint", "-sha256").split("=")[1].strip()

    def openssl(self, *args: str) -> str:
        return subprocess.run(["openssl", *args], cwd=self.folder, capture_output=True, check=True, text=True).stdout

    def serve(self, answer: Answer, tls: ssl.SSLContext | None = None) -> str:
        """Starts a server for the length of the test, and gives its URL."""

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                status, text = answer(self.path, self.rfile.read(int(self.headers["Content-Length"])))
                self.send_response(status)
                self.send_header("Content-Length", str(len(text.encode())))
                self.end_headers()
                self.wfile.write(text.encode())

            def do_HEAD(self) -> None:
                self.send_response(405)
                self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                pass

        server = self.enterContext(HTTPServer(("127.0.0.1", 0), Handler))
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.addCleanup(server.shutdown)
        return f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
