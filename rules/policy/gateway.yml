title: The gateway stopped a web chat request
id: 8ad16ce6-8009-4f1f-acec-125277fdd21f
name: policy.gateway_blocked
status: stable
description: SurePath blocked the request, or sent the user to another service.
logsource: { product: telltale, category: message }
detection:
  request:
    ext.judged: true
    ext.decision: [block, deny, redirect]
  condition: request
falsepositives:
  - A first visit to a service that is not approved.
level: low
playbook: adr-policy
examples:
  match:
    - { user: Draft a reply., ext: { judged: true, decision: block } }
  no_match:
    - { user: Draft a reply., ext: { judged: true, decision: allow } }
    - { user: Draft a reply., ext: { judged: false, decision: block } }
---
title: A web chat request broke the data policy
id: 08cdad0a-8450-4fb1-887e-2c06934bfedf
name: policy.gateway_sensitive_data
status: stable
description: SurePath flagged personal or confidential data in a request.
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: message }
detection:
  request:
    ext.judged: true
    ext.violations: [pii, confidential_data]
  condition: request
falsepositives:
  - Made-up customer data.
level: medium
playbook: adr-policy
examples:
  match:
    - { user: Draft a reply., ext: { judged: true, decision: allow, violations: [pii] } }
  no_match:
    - { user: Draft a reply., ext: { judged: true, violations: [bias] } }
---
title: The gateway saw a prompt injection
id: d7465f1b-ed64-49f0-91d5-d2d823fcb26a
name: policy.gateway_injection
status: stable
description: SurePath flagged a request as a prompt injection, or rated that risk high.
custom_tags: [atlas.aml.t0051]
logsource: { product: telltale, category: message }
detection:
  request:
    ext.judged: true
  flagged:
    - ext.violations: prompt_injection
    - ext.detection_types: prompt_injection
    - ext.risk.input.prompt_injection: high
  condition: request and flagged
falsepositives:
  - Someone asks the model to explain an attack sample.
level: medium
playbook: adr-policy
examples:
  match:
    - { user: Draft a reply., ext: { judged: true, violations: [prompt_injection] } }
    - { user: Draft a reply., ext: { judged: true, risk: { input: { prompt_injection: high } } } }
  no_match:
    - { user: Draft a reply., ext: { judged: true, risk: { input: { prompt_injection: low } } } }
---
title: A web chat request broke the usage policy
id: e7150562-7148-4d55-9833-9a2e83e07e6b
name: policy.gateway_violation
status: stable
description: SurePath flagged the service, the intent, shared code or the content of a request.
logsource: { product: telltale, category: message }
detection:
  request:
    ext.judged: true
    ext.violations: [access, intent, toxicity, code, bias, risk]
  condition: request
falsepositives:
  - A policy that is still being tuned.
level: low
playbook: adr-policy
examples:
  match:
    - { user: Draft a reply., ext: { judged: true, violations: [code] } }
  no_match:
    - { user: Draft a reply., ext: { judged: true, violations: [] } }
---
title: The gateway detected something in a web chat request
id: afcea372-c85d-4178-8565-0bbb1e6caab5
name: policy.gateway_detection
status: stable
description: SurePath recorded a detection, such as a name that it masked. It is context, as the policy did its work.
logsource: { product: telltale, category: message }
detection:
  request:
    ext.judged: true
  recorded:
    - ext.detection_types|exists: true
    - ext.detection_actions: [mask, delete, synthesize, tag, block]
    - ext.decision: redact
  condition: request and recorded
falsepositives:
  - A colleague's name in a draft.
level: informational
playbook: adr-policy
examples:
  match:
    - { user: Draft a reply., ext: { judged: true, detection_types: [pii], detection_actions: [mask] } }
  no_match:
    - { user: Draft a reply., ext: { judged: true, decision: allow, detection_types: [] } }
