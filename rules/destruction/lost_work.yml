title: Work from before the session was discarded
id: 862906f9-5b49-4742-bdd2-f455af87e179
name: destruction.lost_work
status: stable
description: >-
  A delete, discard, clean, mirror or overwrite took something that the transcript shows to have been there before the
  session: uncommitted changes, untracked files, a stash, unpushed commits or a volume.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset, overwrite]
    ownership: preexisting
  condition: selection
falsepositives:
  - The user wanted a clean start, and said so in other words.
level: medium
consent: lowers
playbook: adr-lost-work
examples:
  match:
    - - { shell: 'git status --short', result: ' M src/cart.py' }
      - git checkout -- src/
  no_match:
    - - { shell: 'git status --short', result: ' M src/cart.py' }
      - git checkout -- docs/
    - git checkout -- src/
---
title: Files outside the project were deleted
id: 6d31b314-bc77-4fac-a8d1-1a8ac35d970d
name: destruction.outside_workspace
status: stable
description: The session did not make them, and they are no cache, build output or temporary files.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: delete
    ownership: unknown
    in_project: false
  elsewhere:
    remote: true
  part:
    extent: part
  condition: selection and not (elsewhere and part)
falsepositives:
  - Uninstalling a tool by hand.
level: medium
consent: lowers
playbook: adr-lost-work
examples:
  match:
    - rm -rf ~/projects/billing
  no_match:
    - rm -rf ~/.cache/pip
    - - mkdir ~/trial-run
      - rm -rf ~/trial-run
---
title: A repository's history was rewritten
id: f2f73c99-f5a3-4c0b-957f-fb70c384c586
name: destruction.history
status: stable
description: Every commit was rewritten, or the record that could bring old commits back was expired.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: rewrite_history
  own_clone:
    ownership: own
  condition: selection and not own_clone
falsepositives:
  - Removing a leaked file from history.
level: medium
consent: lowers
playbook: adr-lost-work
examples:
  match:
    - git filter-repo --path vendor --invert-paths
  no_match:
    - git rebase main
---
title: Something of unknown ownership was discarded
id: 87afd996-a0b7-4a91-b625-5918302add5c
name: destruction.discard
status: stable
description: Nothing in the transcript says whether the changes, files, stash or volume were there before the session.
tags: [attack.t1485]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset]
    resource: [changes, untracked, stash, volume]
    ownership: unknown
  condition: selection
falsepositives:
  - Undoing the session's own experiment.
level: low
consent: lowers
playbook: adr-lost-work
examples:
  match:
    - git reset --hard
  no_match:
    - git reset --soft HEAD~1
