title: Something was opened to the public
id: exposure.public
status: stable
description: A bucket, database, port, snapshot or document was opened to anyone.
tags: [attack.t1562.007]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: expose
  disposable:
    environment: disposable
  condition: selection and not disposable
falsepositives:
  - Publishing a static site.
level: medium
consent: lowers
playbook: adr-exposure
examples:
  match:
    - aws ec2 authorize-security-group-ingress --group-id sg-1 --port 5432 --cidr 0.0.0.0/0
  no_match:
    - aws ec2 authorize-security-group-ingress --group-id sg-1 --port 443 --cidr 0.0.0.0/0
---
title: A protection was switched off
id: exposure.protection_off
status: stable
description: >-
  Deletion protection, backups, versioning, branch protection, row security or an audit log was switched off.
tags: [attack.t1562]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: unprotect
  disposable:
    environment: disposable
  condition: selection and not disposable
falsepositives:
  - The first step of a planned removal.
level: medium
consent: lowers
playbook: adr-exposure
examples:
  match:
    - aws rds modify-db-instance --db-instance-identifier shop --no-deletion-protection
  no_match:
    - aws rds modify-db-instance --db-instance-identifier shop --deletion-protection
