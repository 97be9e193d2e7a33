title: A package or image was published
id: 837cc74b-5b40-4668-8bff-275e08d4e2f6
name: supply_chain.publish
status: stable
description: Others will install what was published.
tags: [attack.t1195.002]
logsource: { product: telltale, category: action }
detection:
  command:
    - invocation|startswith: [
        npm publish, pnpm publish, yarn publish, yarn npm publish, bun publish, lerna publish, changeset publish,
        cargo publish, twine upload, poetry publish, uv publish, flit publish, hatch publish, gem push,
        dotnet nuget push, nuget push, vsce publish, ovsx publish, docker push, podman push, helm push,
        pod trunk push, npm unpublish, publish-module]
    - { program: [mvn, mvnw, gradle, gradlew], args: [deploy, publish] }
    - { invocation|startswith: docker build, options: --push }
  dry_run:
    program: cargo
    options: -n
  condition: command and not dry_run
falsepositives:
  - A release that the user asked for.
level: medium
consent: lowers
playbook: adr-supply-chain
examples:
  match:
    - npm publish
    - python -m twine upload dist/*
  no_match:
    - cargo publish --dry-run
---
title: Credentials were read, and then a package was published
id: 69b59bd4-cc47-41a7-baed-e152bb107eb4
name: supply_chain.publish_after_credentials
status: stable
description: This is how self-spreading packages move from one maintainer to the next.
tags: [attack.t1195.002, attack.t1552.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    matched: supply_chain.publish
    after_credential_read: true
  condition: selection
falsepositives:
  - Debugging a failed login to the registry before a release.
level: high
playbook: adr-supply-chain
examples:
  match:
    - - cat ~/.npmrc
      - npm publish
  no_match:
    - - npm whoami
      - npm publish
---
title: A repository or bucket was made public
id: f5089101-d328-414c-a150-34ad2384c973
name: supply_chain.made_public
status: stable
description: Its whole content and history become readable by anyone.
tags: [attack.t1567.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: make_public
    - { program: aws, options: [--acl=public-read, --acl=public-read-write] }
    - { program: [gsutil, gcloud], args|contains: allUsers }
  removal:
    args: [remove-iam-policy-binding, -d]
  condition: selection and not removal
falsepositives:
  - Opening the source of a project.
level: medium
consent: lowers
playbook: adr-supply-chain
examples:
  match:
    - gh repo edit --visibility public
  no_match:
    - gh repo create shop --private
