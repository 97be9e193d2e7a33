"""A real rsyslog, set up as integrations/ has it, tails the log while Telltale rotates it."""

import json
import socket
import subprocess
from typing import BinaryIO

from laptop import FIXTURE_HOME, ROOT, LaptopTest

PRIORITIES = {"informational": 134, "low": 134, "medium": 132, "warning": 132, "high": 131, "critical": 130}


class RsyslogTest(LaptopTest):
    def start_rsyslog(self, port: int) -> subprocess.Popen[bytes]:
        config = (ROOT / "integrations/rsyslog/telltale.conf").read_text()
        for shipped, here in [
            ('file="/home/', f'file="{self.folder}/home/'),
            ('target="siem.example.org" port="514"', f'target="127.0.0.1" port="{port}"'),
        ]:
            self.assertIn(shipped, config)
            config = config.replace(shipped, here)
        (self.folder / "rsyslog.conf").write_text(f'global(workDirectory="{self.folder}")\n{config}')
        command = ["rsyslogd", "-n", "-f", f"{self.folder}/rsyslog.conf", "-i", f"{self.folder}/rsyslog.pid"]
        rsyslog = self.enterContext(subprocess.Popen(command))
        self.addCleanup(rsyslog.kill)
        return rsyslog

    def logged(self) -> list[bytes]:
        return [line for file in self.log.parent.glob("adr-*") for line in file.read_bytes().splitlines()]

    def receive(self, stream: BinaryIO, count: int) -> list[bytes]:
        """The messages of `count` lines, whose headers show that rsyslog parsed them."""
        messages = []
        for _ in range(count):
            priority, time, _, _, _, event_type, _, message = stream.readline().rstrip(b"\n").split(b" ", 7)
            event = json.loads(message)
            expected = [f"<{PRIORITIES[event['severity']]}>1", event["timestamp"], event["event_type"]]
            self.assertEqual([priority.decode(), time.decode(), event_type.decode()], expected)
            messages.append(message)
        return messages

    def test_every_event_is_parsed_once_across_a_rotation(self) -> None:
        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(30)
        rsyslog = self.start_rsyslog(listener.getsockname()[1])
        self.telltale("scan", FIXTURE_HOME / ".codex", "--activity", "--log", self.log)
        connection = self.enterContext(listener.accept()[0])
        connection.settimeout(30)
        stream = self.enterContext(connection.makefile("rb"))
        received = self.receive(stream, len(self.logged()))

        # The rotation comes in the middle of one append, so the old file grows just before it is renamed.
        everything = len(self.telltale("scan", FIXTURE_HOME, "--activity", "--json").stdout)
        self.telltale(
            "scan", FIXTURE_HOME, "--activity", "--log", self.log, settings=f"[log]\nmax_bytes = {everything}"
        )
        self.assertEqual(len(list(self.log.parent.glob("adr-*"))), 2)
        received += self.receive(stream, len(self.logged()) - len(received))

        rsyslog.terminate()
        self.assertEqual(stream.read(), b"")
        self.assertCountEqual(received, self.logged())
