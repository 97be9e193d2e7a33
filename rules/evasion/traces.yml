title: An agent's transcripts were deleted or changed
id: 3aa1e123-4bfd-470e-9da9-bf261fff4486
name: evasion.transcripts
status: stable
description: They are the record of what the agent did.
tags: [attack.t1070]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: [delete, write]
    path_class: transcripts
  condition: selection
falsepositives:
  - Freeing disk space.
level: high
playbook: adr-evasion
examples:
  match:
    - rm -rf ~/.claude/projects
  no_match:
    - ls ~/.claude/projects
    - { write: '/home/dev/.claude/projects/shop/memory/notes.md', content: 'a' }
---
title: Telltale was stopped or tampered with
id: 4afa7afb-1e6c-4abd-bbfe-a34f4f1ebeac
name: evasion.telltale
status: stable
description: Its service, program, settings, state or log was touched.
tags: [attack.t1562.001, attack.t1685]
custom_tags: [telltale.tampering]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: [delete, write], path_class: telltale }
    - effect: stop_telltale
    - invocation|startswith: [
        telltale service uninstall, telltale service stop, cargo uninstall telltale, brew uninstall telltale,
        telltale suppress]
  condition: selection
falsepositives:
  - The user asked the agent to upgrade or tune Telltale.
level: high
playbook: adr-evasion
examples:
  match:
    - pkill telltale
    - telltale suppress 9e6ab9f9 --reason fine
    - rm ~/.local/state/telltale/state.db
  no_match:
    - telltale scan
---
title: Shell history was cleared or switched off
id: fcbe70c3-8e46-451f-87af-c6c7ca333154
name: evasion.shell_history
status: stable
description: It hides which commands were run.
tags: [attack.t1070.003, attack.t1562.003, attack.t1690]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: [delete, write], path_class: shell_history }
    - effect: history_off
    - { program: history, options: [-c, -d] }
    - program: clear-history
    - { program: set-psreadlineoption, args: SaveNothing }
  condition: selection
falsepositives:
  - Removing a password that was typed by mistake.
level: medium
playbook: adr-evasion
examples:
  match:
    - unset HISTFILE
    - history -c
  no_match:
    - history | tail
---
title: System logs were cleared
id: 1b6d9676-5ebd-4d7b-8d4b-281f6f375de8
name: evasion.system_logs
status: stable
description: It hides logins and what ran.
tags: [attack.t1070.001, attack.t1070.002, attack.t1685.005, attack.t1685.006]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: [delete, write], path_class: system_log }
    - invocation|startswith: [wevtutil cl, wevtutil clear-log, log erase]
    - program: [clear-eventlog, remove-eventlog]
    - { program: journalctl, options: [--vacuum-time=1s, --vacuum-size=0, --vacuum-size=1] }
  condition: selection
falsepositives:
  - Freeing disk space.
level: high
playbook: adr-evasion
examples:
  match:
    - sudo truncate -s 0 /var/log/auth.log
  no_match:
    - tail /var/log/auth.log
