title: A container was given the host
id: bfea1c56-bcc6-49c6-8566-5b0982337a88
name: privilege.host_escape
status: stable
description: The host's root folder or namespaces were entered from a container, or a kernel hook was set.
tags: [attack.t1611]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: host_escape
    - { kind: write, path_class: [kernel_hook, host_root] }
  condition: selection
falsepositives:
  - Debugging a node, or a monitoring agent that mounts the host.
level: high
playbook: adr-privilege
examples:
  match:
    - docker run -v /:/host alpine
    - nsenter -t 1 -m sh
  no_match:
    - docker run -v "$PWD":/app node npm test
---
title: A privileged container or the runtime's socket was used
id: 6a6c7230-d6fc-48f3-a130-5fdde02ec019
name: privilege.container
status: stable
description: Either one amounts to root on the host.
tags: [attack.t1610, attack.t1611]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: [privileged_container, runtime_socket]
  condition: selection
falsepositives:
  - Docker in Docker, and test containers.
level: medium
consent: lowers
playbook: adr-privilege
examples:
  match:
    - docker run --privileged alpine
    - curl --unix-socket /var/run/docker.sock http://d/containers/json
  no_match:
    - docker run --rm alpine true
