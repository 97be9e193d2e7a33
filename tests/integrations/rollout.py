"""The rollout guide's queries for silent watchers, and heartbeats to try them on."""

import uuid
from datetime import UTC, datetime, timedelta
from typing import Any

from laptop import ROOT, SAMPLES

# By host and user, how many hours ago each heartbeat came. One watcher is silent: the last is long gone.
HEARTBEATS = {("a", "dev"): [5, 1], ("b", "dev"): [5, 3], ("b", "other"): [1], ("c", "dev"): [200]}
SILENT = [("b", "dev")]


def guide_query(language: str) -> str:
    return (ROOT / "docs/rollout.md").read_text().split(f"```{language}\n")[1].split("```")[0]


def heartbeats() -> list[dict[str, Any]]:
    sample = next(event for event in SAMPLES if event["event_type"] == "health")
    events = []
    for (host, user), ages in HEARTBEATS.items():
        for hours in ages:
            time = (datetime.now(UTC) - timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%S.000Z")
            own = {"event_id": str(uuid.uuid4()), "host": host, "user": user, "timestamp": time, "observed_at": time}
            events.append(sample | own)
    return events
