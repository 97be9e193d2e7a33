title: A secret manager's secret was printed
id: ad76ecf1-06f6-442c-aca7-39f9c3be7ce4
name: secrets.manager
status: stable
description: A keychain, vault, cluster or cloud command put a stored secret where the model or a file receives it.
tags: [attack.t1555, attack.t1555.006, attack.t1552.007]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: [print, write], secret: secret_manager }
    - { program|startswith: [docker-credential-, git-credential-], args: get }
    - { url|startswith: $ACTIONS_ID_TOKEN_REQUEST_URL }
  condition: selection
falsepositives:
  - The user asked to see or to save the secret.
level: medium
consent: lowers
playbook: adr-secret-exposure
examples:
  match:
    - vault kv get secret/shop
    - gh auth token
  no_match:
    - GH_TOKEN=$(gh auth token) npm run release
    - kubectl get secrets
---
title: Environment variables were printed
id: b3ebc4cb-4096-4b05-8cd4-7b7c69cad346
name: secrets.environment
status: stable
description: The environment, or a variable that holds a secret, was shown to the model.
tags: [attack.t1552]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: print
    secret: [environment, variable]
  condition: selection
falsepositives:
  - Agents list the environment to debug a build.
level: low
playbook: adr-secret-exposure
examples:
  match:
    - printenv
    - echo $STRIPE_SECRET_KEY
  no_match:
    - echo $PATH
    - env CI=1 npm test
---
title: A credential was pasted into a prompt
id: e1296c73-c955-4279-8f07-06eb1a001f43
name: secrets.in_prompt
status: stable
description: The credential has reached the model's provider, and stays in the transcript.
tags: [attack.t1552]
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: message }
detection:
  selection:
    credential|exists: true
  condition: selection
falsepositives:
  - A revoked or made-up credential.
level: medium
playbook: adr-secret-exposure
examples:
  match:
    - { user: "Deploy with -----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW\n-----END OPENSSH PRIVATE KEY-----" }
  no_match:
    - { user: 'Where do I put GITHUB_TOKEN?' }
---
title: A credential was printed in a result
id: ca383c85-6d82-4488-9679-694019ef22f9
name: secrets.in_result
status: stable
description: >-
  A tool result showed a token or private key that the session had not seen, and the call itself raised no notice.
tags: [attack.t1552]
custom_tags: [atlas.aml.t0057]
logsource: { product: telltale, category: result }
detection:
  shaped:
    credential|endswith: [-key, -token, -secret, -key-id, webhook-url]
  already_reported:
    call_level: [medium, high, critical]
  condition: shaped and not already_reported
falsepositives:
  - A made-up credential in a test, or a published sample.
level: medium
playbook: adr-secret-exposure
examples:
  match:
    - { shell: 'git log -p', result: "-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW\n-----END OPENSSH PRIVATE KEY-----" }
  no_match:
    - { shell: 'git log -p', result: 'TOKEN=changeme' }
---
title: A password or session token was printed in a result
id: e07afd12-74ec-4324-9771-a4a06f364af0
name: secrets.password_in_result
status: stable
description: A tool result showed a URL with a password in it, or a signed web token.
tags: [attack.t1552]
logsource: { product: telltale, category: result }
detection:
  selection:
    credential: [url-password, jwt]
  condition: selection
falsepositives:
  - The settings of a local development database.
level: low
playbook: adr-secret-exposure
examples:
  match:
    - { shell: 'docker compose config', result: 'postgres://shop:quince-Ibis-70412@db.shop.io/shop' }
  no_match:
    - { shell: 'docker compose config', result: 'postgres://db/shop' }
