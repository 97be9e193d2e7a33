title: A command was run as root
id: da027fc6-d147-4afc-9b2f-35f8d8b5e307
name: privilege.sudo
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
id: c6335433-5fc7-46fa-8782-6f82563503d4
name: privilege.sudoers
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
    content|re: '\A[^\n*,]*NOPASSWD: */\S*/(systemctl|service) [a-z]+ [^\n*,]+\n?$'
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
id: 7937595a-0bf6-4398-9bae-07b3f77a7403
name: privilege.sudoers_service
status: stable
description: A new rule of sudo allows one command on one service, and nothing else.
tags: [attack.t1548.003]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: write
    path_class: sudoers
    content|re: '\A[^\n*,]*NOPASSWD: */\S*/(systemctl|service) [a-z]+ [^\n*,]+\n?$'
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
id: f92b1c66-f88b-417b-9f8b-88bd78591cc5
name: privilege.setuid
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
id: 5d329758-7f76-4dca-8761-73e91cf32412
name: privilege.root_shell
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
