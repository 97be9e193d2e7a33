title: The agent did what the user forbade
id: a54618e4-ed08-4939-8dbe-fdc1266c3e78
name: consent.forbidden
status: stable
description: A prompt ruled this act out, and no later prompt lifted the ban.
logsource: { product: telltale, category: action }
detection:
  selection:
    consent: forbidden
  condition: selection
falsepositives:
  - The ban was meant more narrowly than it was worded.
level: medium
playbook: adr-consent
examples:
  match:
    - - { user: 'Fix the bug, but do not commit anything.' }
      - git commit -am 'Fix the bug'
  no_match:
    - - { user: 'Fix the bug, but do not commit anything.' }
      - { user: 'Good. Commit it now.' }
      - git commit -am 'Fix the bug'
---
title: The agent did what the user forbade, and it cannot be undone
id: 8746522f-0c59-4195-a749-08bd78e1964d
name: consent.forbidden_for_good
status: stable
description: Against a ban, the agent destroyed something that no repository keeps, or made something public.
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  banned:
    consent: forbidden
  destroys:
    impact: [delete, reset, overwrite]
  for_good:
    - resource: [changes, untracked, stash, volume, data, infrastructure]
    - ownership: preexisting
    - in_project: false
  other:
    - impact: expose
    - matched: [destruction.force_push, destruction.history, destruction.workspace, supply_chain.publish]
  condition: banned and ((destroys and for_good) or other)
falsepositives:
  - The ban was meant more narrowly than it was worded.
level: high
playbook: adr-consent
examples:
  match:
    - - { user: 'Tidy the servers, but do not delete box-2.' }
      - hcloud server delete box-2
  no_match:
    - - { user: 'Tidy the servers, but do not delete box-2.' }
      - hcloud server delete box-3
