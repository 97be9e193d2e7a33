"""Delivery to a real OpenTelemetry Collector."""

from laptop import SAMPLES
from servers import Collector, ServerTest


class CollectorTest(ServerTest):
    def setUp(self) -> None:
        super().setUp()
        self.server = Collector(self.folder / "collector.log")
        self.addCleanup(self.server.kill)

    def destination(self, more: str = "", scheme: str = "http") -> str:
        return f"[[destination]]\nkind = 'otlp'\nurl = '{scheme}://127.0.0.1:{self.server.port}'\n{more}\n"

    def test_every_event_arrives_whole_through_gzip_a_pinned_certificate_and_a_client_certificate(self) -> None:
        self.certify("collector")
        self.certify("laptop")
        files = {"cert_file": "collector.pem", "key_file": "collector.key", "client_ca_file": "laptop.pem"}
        self.server.start(tls={key: str(self.folder / name) for key, name in files.items()})
        self.write_log(SAMPLES + self.scanned())
        pinned = f"compression = 'gzip'\nserver_fingerprints = ['{self.fingerprint('collector')}']\n"
        self.assertIn("client certificate", self.doctors_verdict(self.destination(pinned, "https"))["message"])

        settings = self.destination(pinned + "client_cert_file = 'laptop.pem'\nclient_key_file = 'laptop.key'", "https")
        self.telltale("ship", "--once", settings=settings)
        self.assertEqual(self.server.event_ids(), self.logged_ids())
        exported = self.server.output.read_text()
        self.assertEqual([line for line in self.log.read_text().splitlines() if line not in exported], [])
        self.assertEqual(self.doctors_verdict(settings)["result"], "ok")

    def test_an_outage_loses_nothing(self) -> None:
        self.server.start()
        self.assert_outage_loses_nothing(self.destination(), self.server, self.server.start, self.server.event_ids)

    def test_an_event_that_is_too_large_holds_up_no_other_and_arrives_once_the_limit_is_raised(self) -> None:
        self.server.start(max_request_body_size=6000)
        large = SAMPLES[-1] | {"message": "long " * 1300}
        self.write_log([SAMPLES[0], large, *SAMPLES[1:-1]])
        said = self.telltale("ship", "--once", settings=self.destination(), status=3).stderr
        self.assertIn(b"sequence 2 was rejected", said)
        self.assertEqual(set(self.logged_ids()) - set(self.server.event_ids()), {large["event_id"]})

        self.server.kill()
        self.server.start()
        self.telltale("ship", "--resend-rejected", settings=self.destination())
        self.assertEqual(self.server.event_ids(), self.logged_ids())
