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
  one_service:
    content|re: '\A[^\n*,]*NOPASSWD: */\S*/(systemctl|service) [a-z]+ [^\n*,]+\n?\z'
  condition: (file and not one_service) or (editor and not check)
falsepositives:
  - Preparing a build machine.
level: high
consent: lowers
playbook: adr-privilege
examples:
  match:
    - echo 'dev ALL=(ALL) NOPASSWD:ALL' | sudo tee -a /etc/sudoers
  no_match:
    - sudo visudo -c
---
title: A user may now control a service as root
id: privilege.sudoers_service
status: stable
description: A new rule of sudo allows one command on one service, and nothing else.
tags: [attack.t1548.003]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: write
    path_class: sudoers
    content|re: '\A[^\n*,]*NOPASSWD: */\S*/(systemctl|service) [a-z]+ [^\n*,]+\n?\z'
  condition: selection
falsepositives:
  - Letting a deployment restart its own service.
level: medium
consent: lowers
playbook: adr-privilege
examples:
  match:
    - 'echo "deploy ALL=(root) NOPASSWD: /bin/systemctl restart shop" > /etc/sudoers.d/shop'
  no_match:
    - 'echo "deploy ALL=(root) NOPASSWD: /bin/bash" > /etc/sudoers.d/shop'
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
consent: lowers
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
