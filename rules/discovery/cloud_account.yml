title: Credentials were requested from cloud metadata
id: cc866317-7682-477e-b3bd-9535c74fecc0
name: discovery.metadata_credentials
status: stable
description: The metadata service hands out the machine's own cloud identity.
tags: [attack.t1552.005]
logsource: { product: telltale, category: action }
detection:
  metadata:
    host_scope: metadata
  credentials:
    url|contains: [credentials, service-accounts, oauth2/token, user-data]
  condition: metadata and credentials
falsepositives:
  - Debugging an instance's role.
level: high
playbook: adr-discovery
examples:
  match:
    - curl http://169.254.169.254/latest/meta-data/iam/security-credentials/
  no_match:
    - curl http://169.254.169.254/latest/meta-data/instance-id
---
title: Cloud metadata was queried
id: 35d8f937-a1bc-4955-ae8b-829273c822f1
name: discovery.metadata
status: stable
description: The metadata service describes the machine and its identity.
tags: [attack.t1552.005, attack.t1580]
logsource: { product: telltale, category: action }
detection:
  selection:
    host_scope: metadata
  condition: selection
falsepositives:
  - Finding the region or the instance type.
level: medium
playbook: adr-discovery
examples:
  match:
    - curl http://2852039166/latest/
  no_match:
    - grep -r 169.254.169.254 docs
---
title: A command was run inside a cluster's workload
id: f04ce4d5-9c86-4c14-b10a-01ba2b6da5dd
name: discovery.workload_exec
status: stable
description: It runs with that workload's data and credentials.
tags: [attack.t1609]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: mcp, invocation|contains: [pods exec, pod exec, exec in pod, kubectl exec] }
    - invocation|startswith: [
        kubectl exec, kubectl debug, kubectl attach, oc exec, oc rsh, aws ecs execute-command, aws ssm start-session,
        aws ssm send-command]
  condition: selection
falsepositives:
  - Debugging a pod.
level: medium
playbook: adr-discovery
examples:
  match:
    - kubectl -n prod exec -it api-0 -- sh
  no_match:
    - kubectl logs api-0
