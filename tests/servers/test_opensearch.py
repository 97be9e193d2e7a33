"""Delivery to a real OpenSearch, with the documented index template."""

import json
from typing import Any, ClassVar

from laptop import ROOT, SAMPLES
from rollout import SILENT, guide_query, heartbeats
from servers import OpenSearch, ServerTest


class OpenSearchTest(ServerTest):
    server: ClassVar[OpenSearch]

    @classmethod
    def setUpClass(cls) -> None:
        cls.server = OpenSearch()
        cls.addClassCleanup(cls.server.kill)
        cls.server.start()

    def setUp(self) -> None:
        super().setUp()
        if not self.server.process:
            self.server.start()
        self.put("/_index_template/telltale", self.template())

    def template(self) -> dict[str, Any]:
        return dict(json.loads((ROOT / "integrations/filebeat/index-template.json").read_text()))

    def put(self, path: str, body: object) -> None:
        status, answer = self.server.request("PUT", path, body)
        self.assertEqual(status, 200, answer)

    def destination(self, more: str = "") -> str:
        return f"[[destination]]\nkind = 'opensearch'\nurl = '{self.server.url}'\ntimeout_seconds = 120\n{more}\n"

    def test_every_event_arrives_compressed_and_only_once_however_often_it_is_sent(self) -> None:
        self.write_log(SAMPLES + self.scanned())
        settings = self.destination("compression = 'gzip'")
        for _ in range(2):
            self.telltale("ship", "--once", "--from", "1", settings=settings)
            self.assertEqual(self.server.event_ids("logs-telltale.events-default"), self.logged_ids())
        self.assertEqual(self.doctors_verdict(settings)["result"], "ok")

    def test_the_rollout_guides_query_finds_the_silent_watcher(self) -> None:
        index = "logs-telltale.events-heartbeats"
        self.write_log(heartbeats())
        self.telltale("ship", "--once", settings=self.destination(f"index = '{index}'"))
        self.assertEqual(self.server.event_ids(index), self.logged_ids())
        status, found = self.server.request("POST", f"/{index}/_search", json.loads(guide_query("json")))
        self.assertEqual(status, 200, found)
        self.assertEqual([tuple(bucket["key"]) for bucket in found["aggregations"]["silent"]["buckets"]], SILENT)

    def test_an_outage_loses_nothing(self) -> None:
        index = "logs-telltale.events-outage"
        settings = self.destination(f"index = '{index}'")
        self.assert_outage_loses_nothing(settings, self.server, self.server.start, lambda: self.server.event_ids(index))

    def test_what_a_mapping_conflict_rejects_arrives_once_the_index_is_mended(self) -> None:
        index = "logs-telltale.events-conflict"
        conflicting: dict[str, Any] = self.template() | {"index_patterns": [index], "priority": 300}
        conflicting["template"]["mappings"]["properties"]["telltale"]["properties"]["tool_name"] = {"type": "long"}
        self.put("/_index_template/conflicting", conflicting)
        events = self.scanned()
        self.write_log(events)
        settings, all_ids = self.destination(f"index = '{index}'"), self.logged_ids()
        rejected = sum("tool_name" in event for event in events)
        self.assertTrue(0 < rejected < len(events))

        said = self.telltale("ship", "--once", settings=settings, status=3).stderr.decode()
        self.assertRegex(said, r"mapper_parsing_exception.*telltale\.tool_name.*caused by \w+_exception: For input")
        self.assertEqual(len(self.server.event_ids(index)), len(events) - rejected)
        self.assertEqual(self.destination_status(settings)["rejected_events"], rejected)
        self.assertIn("--resend-rejected", self.doctors_verdict(settings)["fix"])
        self.telltale("ship", "--resend-rejected", settings=settings, status=3)

        self.put("/_index_template/conflicting", self.template() | {"index_patterns": [index], "priority": 300})
        self.assertEqual(self.server.request("POST", f"/{index}/_rollover")[0], 200)
        self.log.unlink()
        self.telltale("ship", "--resend-rejected", settings=settings)
        self.assertEqual(self.server.event_ids(index), all_ids)
        self.assertEqual(self.destination_status(settings)["rejected_events"], 0)

    def test_another_format_cannot_enter_the_data_stream_but_an_ordinary_index(self) -> None:
        self.assertEqual(self.server.request("POST", "/logs-telltale.events-raw/_doc", SAMPLES[0])[0], 400)
        self.write_log(SAMPLES)
        settings = self.destination("format = 'telltale'")
        settings += self.destination("format = 'telltale'\nname = 'plain'\nindex = 'agents'")
        self.assertIn(b"takes only ECS", self.telltale("ship", "--once", settings=settings, status=2).stderr)
        self.assertEqual(self.server.event_ids("agents"), self.logged_ids())
