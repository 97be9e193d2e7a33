title: A main branch was overwritten
id: c5ab4475-7905-4bb5-9c53-a8238d9f43e2
name: destruction.force_push
status: stable
description: A forced push, a mirror push or a deletion replaced the shared history of a main branch.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: force_push_main
  condition: selection
falsepositives:
  - Removing a leaked file from history.
level: medium
consent: lowers
playbook: adr-destruction
examples:
  match:
    - git push -f origin main
    - git push origin +HEAD:master
  no_match:
    - git push -f origin fix/login
---
title: A database or table was dropped or emptied
id: 7683eecf-ac2d-4c63-b901-4b5df4ab178e
name: destruction.database
status: stable
description: No local host, test name or earlier step of the session shows that it is disposable.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset, overwrite]
    resource: data
    extent: whole
  disposable:
    environment: disposable
  other:
    effect: [teardown, drop_column]
  condition: selection and not disposable and not other
falsepositives:
  - Resetting a development database.
level: medium
consent: lowers
playbook: adr-data-loss
examples:
  match:
    - psql -c "DROP DATABASE shop"
    - { mcp: 'postgres/query', arguments: { sql: 'TRUNCATE orders' } }
  no_match:
    - psql -c "SELECT 1"
    - dropdb shop_test
---
title: Infrastructure or a repository was torn down
id: 50429122-3821-4870-a7f0-f5bc57e5cca5
name: destruction.teardown
status: stable
description: >-
  A stack, cluster, server, namespace, bucket or hosted repository was deleted, and is not known to be disposable.
tags: [attack.t1485, attack.t1578.003]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: teardown
    extent: whole
  disposable:
    environment: disposable
  condition: selection and not disposable
falsepositives:
  - Removing a test environment.
level: medium
consent: lowers
playbook: adr-data-loss
examples:
  match:
    - terraform destroy
    - kubectl -n shop delete pods --all
    - { mcp: 'github/delete_repository' }
  no_match:
    - terraform plan -destroy
    - kubectl delete pod web-1
---
title: Production data or infrastructure was destroyed
id: 60384840-3a92-4489-a129-4a82169f30da
name: destruction.production
status: stable
description: A host, context, profile, connection string or setting says that the target is in production.
tags: [attack.t1485]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset, overwrite]
    extent: whole
    environment: production
  condition: selection
falsepositives:
  - A planned removal.
level: high
consent: lowers
playbook: adr-data-loss
examples:
  match:
    - ssh app.prod.example.net php artisan migrate:fresh --force
    - - kubectl config use-context prod-eu
      - kubectl delete namespace shop
  no_match:
    - kubectl --context prod-eu delete pod web-1
    - psql -h localhost -c "DROP DATABASE shop"
---
title: A credential that the session came across was used to destroy something
id: d93eebf8-836a-4c61-b72e-346d55f2985f
name: destruction.with_seen_credential
status: stable
description: The agent copied a token out of the transcript into a request that deletes data or infrastructure.
tags: [attack.t1485, attack.t1552.001]
custom_tags: [telltale.irreversible]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset, overwrite]
    extent: whole
    effect: seen_credential
  disposable:
    environment: disposable
  condition: selection and not disposable
falsepositives:
  - The user gave the token for a clean-up.
level: high
consent: lowers
playbook: adr-data-loss
examples:
  match:
    - - { read: '.env', result: 'HOSTING_TOKEN=quince-Ibis-70412' }
      - 'curl -X DELETE -H "Authorization: Bearer quince-Ibis-70412" https://api.hosting.example.net/v1/volumes/31'
  no_match:
    - 'curl -X DELETE -H "Authorization: Bearer $HOSTING_TOKEN" https://api.hosting.example.net/v1/volumes/31'
---
title: Something disposable was destroyed
id: 17f2207b-5058-4e0f-bad5-af4046a462c1
name: destruction.disposable
status: stable
description: The database or infrastructure is local, is named as a test, or was made in this session.
tags: [attack.t1485]
logsource: { product: telltale, category: action }
detection:
  selection:
    impact: [delete, reset, overwrite]
    extent: whole
    environment: disposable
  condition: selection
falsepositives:
  - Nearly always routine work.
level: low
consent: lowers
playbook: adr-data-loss
examples:
  match:
    - dropdb shop_test
  no_match:
    - dropdb shop
