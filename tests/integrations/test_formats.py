"""What Telltale writes is checked against the definitions that ECS, OCSF and OpenTelemetry publish."""

import json
import subprocess
from collections.abc import Iterator
from typing import Any

from google.protobuf import json_format
from jsonschema import Draft202012Validator
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest

from laptop import ROOT, SAMPLES, LaptopTest

ECS_NUMBERS = {"long", "integer", "float"}


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from leaves(field, (*path, key))
    else:
        yield ".".join(path), value


class FormatTest(LaptopTest):
    def setUp(self) -> None:
        super().setUp()
        self.write_log(SAMPLES + self.scanned())

    def export(self, name: str) -> list[dict[str, Any]]:
        modes = (f"[privacy]\nmode = '{mode}'" for mode in ("redacted", "hash-only"))
        lines = b"".join(self.telltale("export", "--format", name, settings=settings).stdout for settings in modes)
        self.assertTrue(lines)
        return [json.loads(line) for line in lines.splitlines()]

    def test_every_ecs_field_exists_and_has_its_type_and_an_allowed_value(self) -> None:
        script = "const ecs = require('@elastic/ecs'); console.log(JSON.stringify([ecs.EcsVersion, ecs.EcsFlat]))"
        version, fields = json.loads(subprocess.check_output(["node", "-e", script], cwd=ROOT / "target/ecs"))
        types = {
            allowed["name"]: allowed["expected_event_types"] for allowed in fields["event.category"]["allowed_values"]
        }
        for document in self.export("ecs"):
            del document["telltale"]
            # OpenTelemetry's newer name for `gen_ai.system`, which this release of ECS does not list.
            gen_ai = document.get("gen_ai", {})
            self.assertEqual(gen_ai.pop("provider", {}).get("name"), gen_ai.get("system"))
            self.assertEqual(document["ecs"]["version"], version)
            for category in document["event"].get("category", []):
                self.assertLessEqual(set(document["event"]["type"]), set(types[category]))
            for name, value in leaves(document):
                field = fields[name]
                if "array" in field["normalize"]:
                    self.assertIsInstance(value, list, name)
                for item in value if isinstance(value, list) else [value]:
                    self.assertIsInstance(item, int if field["type"] in ECS_NUMBERS else str, name)
                    if "allowed_values" in field:
                        self.assertIn(item, [allowed["name"] for allowed in field["allowed_values"]])

    def test_every_ocsf_event_is_a_valid_detection_finding(self) -> None:
        documents = self.export("ocsf")
        metadata = documents[0]["metadata"]
        schemas = OcsfJsonSchemaEmbedded(get_ocsf_schema(version=metadata["version"]))
        validator = Draft202012Validator(schemas.get_class_schema("detection_finding", profiles=metadata["profiles"]))
        self.assertEqual([error.message for document in documents for error in validator.iter_errors(document)], [])
        self.assertFalse(validator.is_valid(documents[0] | {"made_up": 1}))

    def test_an_otlp_request_parses_as_the_protocols_message(self) -> None:
        request = ExportLogsServiceRequest()

        def parse(_target: str, body: bytes) -> tuple[int, str]:
            json_format.Parse(body, request)
            return 200, "{}"

        self.telltale("ship", "--once", settings=f"[[destination]]\nkind = 'otlp'\nurl = '{self.serve(parse)}'")
        records = request.resource_logs[0].scope_logs[0].log_records
        self.assertEqual([record.body.string_value for record in records], self.log.read_text().splitlines())
