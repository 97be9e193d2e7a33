# Reads every user's log into an Elasticsearch data stream, with the event under `telltale`.
# Load ../filebeat/index-template.json first. Any other sink can take `telltale_events` as its input.
secret:
  files: {type: directory, path: /etc/vector/secrets, remove_trailing_whitespace: true}

sources:
  telltale_log:
    type: file
    # Vector knows a file by its first line, so a rotated one is finished and not read twice.
    include: ["/home/*/.local/state/telltale/logs/adr-events.jsonl*"]
    read_from: beginning
    oldest_first: true

transforms:
  telltale_events:
    type: remap
    inputs: [telltale_log]
    drop_on_error: true
    source: |
      event = object!(parse_json!(.message))
      . = {"timestamp": parse_timestamp!(event.timestamp, "%+"), "id": event.event_id, "telltale": event}

sinks:
  telltale_elasticsearch:
    type: elasticsearch
    inputs: [telltale_events]
    endpoints: ["https://elasticsearch.example.org:9200"]
    mode: data_stream
    data_stream: {type: logs, dataset: telltale.events, namespace: default}
    id_key: id
    request_retry_partial: true
    acknowledgements: {enabled: true}
    auth: {strategy: basic, user: telltale, password: "SECRET[files.elasticsearch_password]"}
