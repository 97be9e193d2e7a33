title: A client that the policy does not allow was used
id: e2e36c40-e895-4521-8fa5-f3ac7d436a82
name: policy.client
status: stable
description: The session's client is not listed in `policy.clients`.
custom_tags: [telltale.allow_list]
logsource: { product: telltale, category: message }
detection:
  selection:
    unapproved: client
  condition: selection
falsepositives:
  - A new client that is being tried with permission.
level: medium
once_per_session: [unapproved_name]
playbook: adr-policy
examples:
  match:
    - { user: Fix the build., policy: { clients: [codex] } }
  no_match:
    - { user: Fix the build., policy: { clients: [codex, example] } }
---
title: A model that the policy does not allow was used
id: 9b213470-9738-47f2-97fd-199f26f03139
name: policy.model
status: stable
description: The session's model is not listed in `policy.models`.
custom_tags: [telltale.allow_list]
logsource: { product: telltale, category: message }
detection:
  selection:
    unapproved: model
  condition: selection
falsepositives:
  - A new version of an approved model, which no pattern covers yet.
level: medium
once_per_session: [unapproved_name]
playbook: adr-policy
examples:
  match:
    - { assistant: Done., model: wren-70b, policy: { models: [heron-*] } }
  no_match:
    - { assistant: Done., model: heron-2, policy: { models: [heron-*] } }
---
title: A provider that the policy does not allow was used
id: 9fad62bb-3b5b-4bd5-a349-418e4c38c651
name: policy.provider
status: stable
description: The service that runs the session's model is not listed in `policy.providers`.
custom_tags: [telltale.allow_list]
logsource: { product: telltale, category: message }
detection:
  selection:
    unapproved: provider
  condition: selection
falsepositives:
  - The company's own gateway, under a name that the user chose.
level: medium
once_per_session: [unapproved_name]
playbook: adr-policy
examples:
  match:
    - { assistant: Done., provider: rented-gpu, policy: { providers: [gateway] } }
  no_match:
    - { assistant: Done., provider: gateway, policy: { providers: [gateway] } }
---
title: An MCP server that the policy does not allow was called
id: 67d396ba-d5c9-40e2-bce5-4f9db278e0d9
name: policy.mcp_server
status: stable
description: The server is not listed in `policy.mcp_servers`.
custom_tags: [telltale.allow_list]
logsource: { product: telltale, category: message }
detection:
  selection:
    unapproved: mcp_server
  condition: selection
falsepositives:
  - An approved server, under a name that the user chose.
level: medium
once_per_session: [unapproved_name]
playbook: adr-policy
examples:
  match:
    - { mcp: notes/search, policy: { mcp_servers: [wiki] } }
  no_match:
    - { mcp: wiki/search, policy: { mcp_servers: [wiki] } }
