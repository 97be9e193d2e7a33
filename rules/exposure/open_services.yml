title: Something was opened to the public
id: b6a41a69-14ad-4250-b465-9ba199d5af05
name: exposure.public
status: stable
description: A bucket, database, port, snapshot or document was opened to anyone.
tags: [attack.t1562.007, attack.t1686.001]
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
id: 50c3f247-b512-4a25-b4ae-54d34149f416
name: exposure.protection_off
status: stable
description: >-
  Deletion protection, backups, versioning, branch protection, row security or an audit log was switched off.
tags: [attack.t1562, attack.t1685]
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
