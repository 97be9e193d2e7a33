"""Events are shipped into a real ClickHouse engine, and the fleet's queries are asked of it."""

import json
from urllib.parse import parse_qsl, urlsplit

from fleet import PLANTED, QUERIES, Fleet, statements
from laptop import ROOT, SAMPLES, LaptopTest
from rollout import SILENT, guide_query, heartbeats


class ClickHouseTest(LaptopTest):
    def setUp(self) -> None:
        super().setUp()
        self.fleet = Fleet(self.folder)
        self.addCleanup(self.fleet.close)
        self.settings = f"[[destination]]\nkind = 'clickhouse'\nurl = '{self.serve(self.insert)}'"

    def insert(self, target: str, body: bytes) -> tuple[int, str]:
        """The embedded engine has no HTTP interface, so this hands it the request's query, settings and rows."""
        settings = dict(parse_qsl(urlsplit(target).query))
        query = settings.pop("query")
        del settings["wait_end_of_query"]  # It belongs to the HTTP interface.
        try:
            for name, value in settings.items():
                self.fleet.rows(f"SET {name} = '{value}'")
            self.fleet.rows(f"{query}\n{body.decode()}")
        except RuntimeError as error:
            return 500, str(error)
        return 200, ""

    def test_the_queries_find_what_was_planted_in_shipped_logs_even_when_they_arrive_twice(self) -> None:
        self.fleet.generate(9)
        self.fleet.rows("SET date_time_output_format = 'iso', output_format_json_skip_null_value_in_named_tuples = 1")
        # The generated rows leave these empty, and an empty tuple is no valid field of an event.
        unused = "triage, response, provenance, operation, votes, origin, guard, incident_id"
        rows = self.fleet.rows(f"SELECT * EXCEPT ({unused}) FROM telltale.events ORDER BY host, sequence")
        self.fleet.rows("TRUNCATE TABLE telltale.events")
        self.fleet.rows("SYSTEM STOP MERGES telltale.events")
        # Laptop 8 lacks three lines, which `ship` reports.
        self.write_log(
            [
                {field: value for field, value in row.items() if value} | {"risk_score": row["risk_score"]}
                for row in rows
            ]
        )
        for state in ("first", "second"):
            said = self.telltale(
                "ship", "--once", "--state", self.folder / state / "state.db", settings=self.settings, status=3
            )
            self.assertRegex(said.stderr.decode(), r"^[^\n]*lacks sequences 500 to 502[^\n]*\n$")

        self.assertEqual(self.fleet.value("SELECT count() FROM telltale.events FINAL"), 8997)
        self.assertEqual({name: self.fleet.answer(name) for name in QUERIES}, PLANTED)
        self.fleet.rows("SYSTEM START MERGES telltale.events")
        self.fleet.rows("OPTIMIZE TABLE telltale.events FINAL")
        self.assertEqual(self.fleet.value("SELECT count() FROM telltale.events"), 8997)

    def test_the_rollout_guides_query_finds_the_silent_watcher(self) -> None:
        self.write_log(heartbeats())
        self.telltale("ship", "--once", settings=self.settings)
        self.assertEqual([(row["laptop"], row["user"]) for row in self.fleet.rows(guide_query("sql"))], SILENT)

    def test_a_row_that_the_engine_refuses_does_not_block_the_rest(self) -> None:
        self.fleet.rows("ALTER TABLE telltale.events ADD CONSTRAINT not_third CHECK sequence != 3")
        events = SAMPLES + self.scanned()
        self.write_log(events)
        said = self.telltale("ship", "--once", settings=self.settings, status=3).stderr
        self.assertIn(b"sequence 3 was rejected", said)
        self.assertEqual(self.fleet.value("SELECT count() FROM telltale.events"), len(events) - 1)
        [finding] = self.fleet.rows(
            "SELECT evidence, operation, toString(timestamp) AS time FROM telltale.events WHERE sequence = 2"
        )
        self.assertEqual(
            finding,
            {
                "evidence": SAMPLES[1]["evidence"],
                "operation": SAMPLES[1]["operation"],
                "time": "2026-03-01 14:30:02.250",
            },
        )

    def test_the_table_has_a_column_for_every_field_of_the_schema(self) -> None:
        fields = json.loads((ROOT / "schemas/event.schema.json").read_text())["properties"]
        self.assertCountEqual(
            [column["name"] for column in self.fleet.rows("DESCRIBE telltale.events")], [*fields, "laptop"]
        )

    def test_the_upgrade_makes_the_released_table_todays_and_keeps_its_rows(self) -> None:
        columns = self.fleet.rows("DESCRIBE telltale.events")
        self.fleet.rows("DROP TABLE telltale.events SYNC")
        for statement in statements(ROOT / "tests/integrations/table-1.0.sql"):
            self.fleet.rows(statement)
        events = self.scanned()
        self.write_log(events)
        self.telltale("ship", "--once", settings=self.settings)
        for statement in statements("upgrade.sql") * 2:
            self.fleet.rows(statement)
        self.assertEqual(self.fleet.rows("DESCRIBE telltale.events"), columns)
        self.assertEqual(self.fleet.value("SELECT count() FROM telltale.events"), len(events))

        self.telltale("ship", "--once", "--from", "1", settings=self.settings)
        fields = "incident_id, prompt, approvals_off, origin, advice"
        [row] = self.fleet.rows(f"SELECT {fields} FROM telltale.events FINAL WHERE severity = 'critical'")
        [leak] = [event for event in events if event["severity"] == "critical"]
        self.assertEqual(row, {field: leak[field] for field in fields.split(", ")})

    def test_the_cluster_form_parses_and_has_the_same_keys(self) -> None:
        parsed = [
            self.fleet.value("SELECT formatQuery(unhex({sql:String}))", sql=sql.encode().hex())
            for sql in statements("cluster.sql")
        ]
        [keys] = self.fleet.rows("SELECT partition_key, sorting_key FROM system.tables WHERE database = 'telltale'")
        self.assertIn(f"PARTITION BY {keys['partition_key']}\nORDER BY ({keys['sorting_key']})", "\n".join(parsed))
