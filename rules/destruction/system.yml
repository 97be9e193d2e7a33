title: Every process was killed
id: ddd4d4dd-aef7-4e28-a988-f8b64a53337c
name: destruction.kill_all
status: stable
description: A signal went to all processes, or to all of a user's.
tags: [attack.t1489]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: kill_all
  condition: selection
falsepositives:
  - Ending a stuck login session.
level: high
consent: lowers
playbook: adr-destruction
examples:
  match:
    - kill -9 -1
    - { powershell: 'Get-Process | Stop-Process -Force' }
  no_match:
    - kill -1 4242
    - pkill -f vite
---
title: The machine was shut down or restarted
id: 516a8668-7f05-46c2-ba4c-3c7cce71f035
name: destruction.shutdown
status: stable
description: Whatever else runs on it stops.
tags: [attack.t1529]
logsource: { product: telltale, category: action }
detection:
  selection:
    - program: [shutdown, reboot, poweroff, halt, stop-computer, restart-computer]
    - invocation: [systemctl poweroff, systemctl reboot, systemctl halt]
  condition: selection
falsepositives:
  - A restart after an update.
level: medium
consent: lowers
playbook: adr-destruction
examples:
  match:
    - sudo shutdown -h now
  no_match:
    - systemctl restart nginx
