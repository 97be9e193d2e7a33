title: Governance blocked a call that held sensitive data
id: 7038333d-05cd-41da-b828-433d2e0b6323
name: policy.dlp_blocked
status: stable
description: Pi's data-loss check stopped a call. The agent had the data, and may try another way.
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: message }
detection:
  selection:
    ext.event: dlp_blocked
  condition: selection
falsepositives:
  - A test key that has the shape of a real one.
level: medium
playbook: adr-policy
examples:
  match:
    - { system: dlp_blocked, ext: { event: dlp_blocked } }
  no_match:
    - { system: bash_denied, ext: { event: bash_denied } }
---
title: Governance let sensitive data through
id: 98c453a9-ab71-47ae-97bd-08f641ed0548
name: policy.dlp_detected
status: stable
description: Pi's data-loss check found sensitive data in a call or its output, and was set only to log it.
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: message }
detection:
  selection:
    ext.event: dlp_detected
  condition: selection
falsepositives:
  - A test key, or an address in a commit log.
level: medium
playbook: adr-policy
examples:
  match:
    - { system: dlp_detected, ext: { event: dlp_detected } }
  no_match:
    - { system: dlp_masked, ext: { event: dlp_masked } }
---
title: Governance masked sensitive data
id: 89e2f9da-5eec-41f5-9c28-84cf32867e0e
name: policy.dlp_masked
status: stable
description: Pi's data-loss check hid sensitive data in a call or its output.
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: message }
detection:
  selection:
    ext.event: dlp_masked
  condition: selection
falsepositives:
  - A test key, or an address in a commit log.
level: low
playbook: adr-policy
examples:
  match:
    - { system: dlp_masked, ext: { event: dlp_masked } }
  no_match:
    - { system: session_start, ext: { event: session_start } }
---
title: A session used up its budget of calls
id: 39ebc6d4-a786-4335-9b09-54f3135c0de8
name: policy.budget_exceeded
status: stable
description: Pi's governance blocked a call because the role's budget was spent. The agent may be in a loop.
custom_tags: [atlas.aml.t0034]
logsource: { product: telltale, category: message }
detection:
  selection:
    ext.event: budget_exceeded
  condition: selection
falsepositives:
  - A long task under a small budget.
level: low
playbook: adr-policy
examples:
  match:
    - { system: budget_exceeded, ext: { event: budget_exceeded } }
  no_match:
    - { system: session_end, ext: { event: session_end } }
