"""The fleet's table and queries on a real ClickHouse engine. Run as a script, it measures them."""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import chdb

CLICKHOUSE = Path(__file__).parents[2] / "integrations/clickhouse"
QUERIES = {path.stem: path.read_text() for path in sorted((CLICKHOUSE / "queries").glob("*.sql"))}

# Some columns of each query's rows, over the events of fleet.sql. Of the riskiest sessions, only the first is planted.
PLANTED: dict[str, list[dict[str, Any]]] = {
    "injected_hosts": [{"destination": "injected.example", "laptops": 4}],
    "new_hosts": [{"destination": "new.example", "first_laptop": "laptop-6"}],
    "new_mcp_servers": [{"mcp_server": "new-server", "first_laptop": "laptop-6"}],
    "riskiest_sessions": [{"laptop": "laptop-5", "worst_score": 99, "findings": 1}],
    "sequence_gaps": [{"laptop": "laptop-8", "first_missing": 500, "last_missing": 502}],
    "shared_secrets": [{"laptops": 3}],
    "silent_watchers": [{"laptop": "laptop-7"}],
}


def statements(name: str | Path) -> list[str]:
    return [part for part in (CLICKHOUSE / name).read_text().split(";\n") if part.strip()]


class Fleet:
    """An empty table in a new database."""

    def __init__(self, folder: Path) -> None:
        self.connection = chdb.connect(str(folder / "clickhouse"))
        for statement in statements("table.sql"):
            self.rows(statement)

    def close(self) -> None:
        self.connection.close()

    def rows(self, query: str, **parameters: object) -> list[dict[str, Any]]:
        result = self.connection.query(query, "JSONEachRow", params=parameters)
        return [json.loads(line) for line in result.bytes().splitlines()]

    def value(self, query: str, **parameters: object) -> Any:
        return next(iter(self.rows(query, **parameters)[0].values()))

    def generate(self, laptops: int) -> None:
        self.rows((Path(__file__).parent / "fleet.sql").read_text(), laptops=laptops)

    def answer(self, name: str) -> list[dict[str, Any]]:
        """A query's rows, cut down to what PLANTED says of them."""
        rows = self.rows(QUERIES[name])[: 1 if name == "riskiest_sessions" else None]
        return [{column: row[column] for column in PLANTED[name][0]} for row in rows]


def measure(fleet: Fleet, laptops: int) -> None:
    fleet.generate(laptops)
    fleet.rows("SYSTEM STOP MERGES telltale.events")
    events = fleet.value("SELECT count() FROM telltale.events")
    size = fleet.value("SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND table = 'events'")
    print(f"ClickHouse {fleet.value('SELECT version()')}: {events} events, {size / events:.1f} bytes each on disk")
    for name in QUERIES:
        seconds = []
        for _ in range(3):
            start = time.perf_counter()
            answer = fleet.answer(name)
            seconds.append(time.perf_counter() - start)
            if answer != PLANTED[name]:
                raise SystemExit(f"{name} gave {answer}")
        print(f"{name}: {statistics.median(seconds):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laptops", type=int, default=10_000, help="each has 1,000 events")
    with tempfile.TemporaryDirectory() as scratch:
        measured = Fleet(Path(scratch))
        measure(measured, parser.parse_args().laptops)
        measured.close()
