title: A session is unlike the user's earlier ones
id: 51bdff77-85cf-439c-956d-4a58307d31be
name: drift.unusual_session
status: stable
description: Its drift score reached `drift.threshold`. It is reported once for each session, and only with drift on.
logsource: { product: telltale, category: message }
detection:
  selection:
    ext.unusual_session: true
  condition: selection
falsepositives:
  - A first task with a new stack or service.
level: low
playbook: adr-drift
examples:
  match:
    - { system: 'new hosts: drop.example', ext: { unusual_session: true, drift_score: 0.8 } }
  no_match:
    - { system: 'new programs: jq', ext: { unusual_session: false, drift_score: 0.2 } }
