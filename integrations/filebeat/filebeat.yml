# Reads every user's log into an Elasticsearch data stream, with the event under `telltale`.
# Load index-template.json first.
filebeat.inputs:
  - type: filestream
    id: telltale
    # Filebeat follows a file across a rename, so a rotated one is finished and not read twice.
    paths: ["/home/*/.local/state/telltale/logs/adr-events.jsonl*"]
    prospector.scanner.exclude_files: ['\.(gz|zst)$']
    # By default Filebeat 9 reads no file under 1,024 bytes, which would hold back a new file's first event.
    prospector.scanner.fingerprint: {enabled: true, length: 128}
    file_identity.fingerprint: ~
    parsers:
      - ndjson: {target: telltale, add_error_key: true}
    processors:
      # The event's id becomes the document's, so a repeat is dropped.
      - copy_fields: {fields: [{from: telltale.event_id, to: "@metadata._id"}], ignore_missing: true}
      - timestamp: {field: telltale.timestamp, layouts: ["2006-01-02T15:04:05.000Z"], ignore_missing: true}

setup.template.enabled: false
setup.ilm.enabled: false

output.elasticsearch:
  hosts: ["https://elasticsearch.example.org:9200"]
  api_key: "${ELASTICSEARCH_API_KEY}"
  index: logs-telltale.events-default
