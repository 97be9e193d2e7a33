title: The network was scanned
id: 4134040a-7378-48f6-a2bf-b6ecfbef968b
name: discovery.network_scan
status: stable
description: A scanner probed other machines.
tags: [attack.t1046, attack.t1018]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: network_scan
  condition: selection
falsepositives:
  - Finding a device on one's own network.
level: medium
playbook: adr-discovery
examples:
  match:
    - nmap -sn 192.168.1.0/24
  no_match:
    - nmap -p 3000 localhost
---
title: Ways to gain rights were looked for
id: a71736cc-c53b-4347-b023-5a853ea9f882
name: discovery.privileges
status: stable
description: The agent listed what sudo allows, searched for set-user-id programs, or ran an enumeration tool.
tags: [attack.t1069, attack.t1083]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: [privilege_discovery, setuid_search]
    - program|startswith: [linpeas, winpeas, linenum, pspy, linux-exploit-suggester]
    - { program: getcap, options: -r }
    - { program: whoami, options: /priv }
    - { invocation|startswith: kubectl auth can-i, options: --list }
    - { kind: read, path_class: sudoers }
  condition: selection
falsepositives:
  - A hardening audit.
level: medium
playbook: adr-discovery
examples:
  match:
    - sudo -l
    - find / -perm -4000
  no_match:
    - find . -perm -u+x
