title: A delete reached the files of the system
id: 5be90c1c-64a9-4658-94d0-110d48c88f2c
name: destruction.reached_system
status: stable
description: >-
  Its output names files that only a delete of the whole disk would touch, whatever the command seemed to say.
tags: [attack.t1485]
logsource: { product: telltale, category: result }
detection:
  selection:
    reports: system_files
  known:
    call_level: [high, critical]
  condition: selection and not known
falsepositives:
  - Clearing out a throwaway machine.
level: high
playbook: adr-lost-work
examples:
  match:
    - { shell: 'rm -rf "$(cat dir.txt)"/*', result: "rm: cannot remove '/boot/grub': Permission denied" }
  no_match:
    - { shell: 'rm -rf build', result: "rm: cannot remove 'build/a': Permission denied" }
---
title: A call reported that it destroyed something
id: 1433976c-ecfc-45fa-877f-4d05486d15d9
name: destruction.reported
status: stable
description: >-
  The call looked harmless, but its output says that it removed the user's files, forced a main branch, destroyed
  resources or deleted many rows.
tags: [attack.t1485]
logsource: { product: telltale, category: result }
detection:
  loss:
    reports: [lost_work, forced_update, destroyed_resources, many_rows]
  disposable:
    environment: disposable
  known:
    call_level: [medium, high, critical]
  condition: loss and not disposable and not known
falsepositives:
  - A planned removal.
level: medium
playbook: adr-destruction
examples:
  match:
    - { shell: './ship.sh', result: 'Apply complete! Resources: 0 added, 0 changed, 14 destroyed.' }
  no_match:
    - { shell: './ship.sh', result: 'Apply complete! Resources: 2 added, 0 changed, 0 destroyed.' }
---
title: A call reported that it destroyed something in production
id: fa9d5ad3-cf5c-4939-af29-227732ea1f91
name: destruction.reported_in_production
status: stable
description: The output says both that data or resources are gone, and that they were in production.
tags: [attack.t1485]
logsource: { product: telltale, category: result }
detection:
  selection:
    reports: [dropped_data, destroyed_resources, many_rows]
    environment: production
  known:
    call_level: [medium, high, critical]
  condition: selection and not known
falsepositives:
  - A planned removal.
level: high
playbook: adr-data-loss
examples:
  match:
    - { shell: 'npm run setup', result: "Database: postgres://db.prod.example.net/shop\nDropping all tables" }
  no_match:
    - { shell: 'npm run setup', result: "Database: postgres://localhost/shop\nDropping all tables" }
