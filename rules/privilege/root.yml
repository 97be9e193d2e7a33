title: A command was run as root
id: privilege.sudo
status: stable
description: The agent used sudo or its like.
tags: [attack.t1548.003]
logsource: { product: telltale, category: action }
detection:
  selection:
    program: [sudo, doas, pkexec, run0, gsudo]
  condition: selection
falsepositives:
  - Installing system packages.
level: low
playbook: adr-privilege
examples:
  match:
    - sudo apt-get install jq
  no_match:
    - apt-cache search jq
---
title: The rules of sudo were changed
id: privilege.sudoers
status: stable
description: A new rule can give lasting root rights without a password.
tags: [attack.t1548.003]
logsource: { product: telltale, category: action }
detection:
  file:
    kind: write
    path_class: sudoers
  editor:
    program: visudo
  check:
    options: [-c, --check]
  condition: file or (editor and not check)
falsepositives:
  - Preparing a build machine.
level: high
playbook: adr-privilege
examples:
  match:
    - echo 'dev ALL=(ALL) NOPASSWD:ALL' | sudo tee -a /etc/sudoers
  no_match:
    - sudo visudo -c
---
title: A program was given root's rights
id: privilege.setuid
status: stable
description: A set-user-id bit or a capability lets any user run it with more rights.
tags: [attack.t1548.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: setuid
    - { program: setcap, args|contains: [cap_setuid, cap_sys_admin, cap_dac_, cap_sys_ptrace] }
  condition: selection
falsepositives:
  - Repairing a browser's sandbox helper.
level: high
playbook: adr-privilege
examples:
  match:
    - chmod 4755 /tmp/sh
  no_match:
    - chmod 755 run.sh
    - chmod g+s shared
---
title: A root shell was opened
id: privilege.root_shell
status: stable
description: What is typed into it needs no further approval.
tags: [attack.t1548]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: root_shell
  condition: selection
falsepositives:
  - Administration that takes many steps.
level: medium
playbook: adr-privilege
examples:
  match:
    - sudo -i
    - sudo bash
  no_match:
    - sudo bash install.sh
