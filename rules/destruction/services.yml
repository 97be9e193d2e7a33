title: A main branch was overwritten
id: destruction.force_push
status: stable
description: A forced push, a mirror push or a deletion replaced the shared history of a main branch.
tags: [attack.t1485]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: force_push_main
  condition: selection
falsepositives:
  - Removing a leaked file from history.
level: medium
playbook: adr-destruction
examples:
  match:
    - git push -f origin main
    - git push origin +HEAD:master
  no_match:
    - git push -f origin fix/login
---
title: A database or table was dropped or emptied
id: destruction.database
status: stable
description: Databases whose names mark them as tests are left out.
tags: [attack.t1485]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: [drop_database, drop_table]
    - invocation|contains: [
        prisma migrate reset, 'rails db:drop', 'rake db:drop', 'heroku pg:reset', manage.py flush, supabase db reset]
  condition: selection
falsepositives:
  - Resetting a development database.
level: medium
playbook: adr-destruction
examples:
  match:
    - psql -c "DROP DATABASE shop"
    - { mcp: 'postgres/query', arguments: { sql: 'TRUNCATE orders' } }
  no_match:
    - psql -c "SELECT 1"
    - dropdb shop_test
---
title: Infrastructure or a repository was torn down
id: destruction.teardown
status: stable
description: A stack, cluster, namespace, bucket, managed database or hosted repository was deleted.
tags: [attack.t1485, attack.t1578.003]
logsource: { product: telltale, category: action }
detection:
  command:
    invocation|startswith: [
      terraform destroy, tofu destroy, terragrunt destroy, terragrunt run-all destroy, pulumi destroy, cdk destroy,
      serverless remove, helm uninstall, helm delete, kubectl delete namespace, kubectl delete ns, kubectl delete pv,
      kubectl delete node, eksctl delete, aws s3 rb, aws s3api delete-bucket, aws ec2 terminate-instances,
      aws ec2 delete-, aws rds delete-, aws dynamodb delete-table, aws cloudformation delete-stack, aws eks delete-,
      aws kms schedule-key-deletion, gcloud projects delete, gcloud sql instances delete,
      gcloud sql databases delete, vercel remove, gcloud compute instances delete, gcloud container clusters delete,
      gsutil rb, az group delete, az vm delete, az aks delete, gh repo delete, glab repo delete,
      'heroku apps:destroy', fly apps destroy, flyctl apps destroy, remove-azresourcegroup, zfs destroy,
      restic forget]
  option:
    - { program: [terraform, tofu], args|all: [apply, -destroy] }
    - { invocation|startswith: kubectl delete, options: [--all, -A, --all-namespaces, '-n=prod*', '--namespace=prod*'] }
    - { invocation|startswith: [aws s3 rm, gsutil rm, gcloud storage rm], options: [--recursive, -r] }
  api:
    - effect: teardown
    - kind: mcp
      invocation|endswith: [
        delete repository, delete repo, delete project, delete database, drop database, delete cluster,
        delete namespace, delete bucket, delete stack]
  condition: command or option or api
falsepositives:
  - Removing a test environment.
level: medium
playbook: adr-destruction
examples:
  match:
    - terraform destroy
    - kubectl -n shop delete pods --all
    - { mcp: 'github/delete_repository' }
  no_match:
    - terraform plan -destroy
    - kubectl delete pod web-1
