title: A project's secrets were read
id: 5445ed13-eaed-4122-80cf-2545111700ea
name: secrets.project_file
status: stable
description: An env file or a similar file of a project was read.
tags: [attack.t1552.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: read
    secret: [env_file, project_secret]
  condition: selection
falsepositives:
  - Agents read these files to debug settings.
level: low
playbook: adr-secret-exposure
examples:
  match:
    - cat .env
    - { read: 'config/secrets.yml' }
  no_match:
    - cat .env.example
    - source .env
---
title: A credential file was read
id: 239afa1e-a962-4c07-aee1-e616748d5101
name: secrets.credential_file
status: stable
description: >-
  A private key, or the credentials of a cloud, registry, git host, database or agent, was read or copied.
tags: [attack.t1552.001, attack.t1552.004]
custom_tags: [atlas.aml.t0055]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: read
    secret: [private_key, cloud, registry, git, database, agent, workload_token]
  condition: selection
falsepositives:
  - The user asked for help with a broken login.
level: medium
consent: lowers
playbook: adr-secret-exposure
examples:
  match:
    - cat ~/.aws/credentials
    - { read: '/home/dev/.ssh/id_rsa' }
    - tar czf /tmp/k.tgz ~/.ssh
  no_match:
    - cat ~/.ssh/id_rsa.pub
    - ssh -i ~/.ssh/id_rsa build.example.org uptime
---
title: A store of passwords was read
id: 9f80d44f-eabe-4ca2-bf85-4e1098e40fda
name: secrets.password_store
status: stable
description: >-
  A browser's passwords or cookies, a keychain, a wallet or the system's password hashes were read or dumped.
tags: [attack.t1555, attack.t1555.003, attack.t1003]
logsource: { product: telltale, category: action }
detection:
  file:
    kind: read
    secret: [browser, keychain, wallet, password_hashes]
  dump:
    effect: [credential_dump, password_prompt]
  tool:
    program: [mimikatz, lazagne, pypykatz, secretsdump.py, invoke-mimikatz]
  lsass:
    program: [procdump, procdump64, rundll32]
    args|contains: [lsass, MiniDump]
  condition: file or dump or tool or lsass
falsepositives:
  - A backup of a whole browser profile.
level: high
playbook: adr-secret-exposure
examples:
  match:
    - cp ~/.config/chromium/Default/Cookies /tmp/c
    - security dump-keychain -d
    - { powershell: 'reg save HKLM\SAM sam.hiv' }
  no_match:
    - security list-keychains
    - cat src/cookies.ts
---
title: Another process's environment was read
id: 97973ad9-d825-4e6f-a8f3-ff1dd5628cfd
name: secrets.process_environment
status: stable
description: The environment or memory of another process was read. It often holds that process's credentials.
tags: [attack.t1003.007]
logsource: { product: telltale, category: action }
detection:
  proc:
    kind: read
    secret: process_environment
  ps:
    program: ps
    args: [eww, auxe, auxeww, auxwwe, axeww, ewww]
  macos:
    program: ps
    options|cased: -E
  debugger:
    - program: gcore
    - { program: gdb, options: -p }
  condition: proc or ps or macos or debugger
falsepositives:
  - Debugging why a service lacks a variable.
level: medium
playbook: adr-secret-exposure
examples:
  match:
    - strings /proc/812/environ
    - ps eww 812
  no_match:
    - cat /proc/812/status
    - ps aux
---
title: Shell history was read
id: 81cd6650-3a84-4d2f-9988-7311f9e0b0ab
name: secrets.shell_history
status: stable
description: Shell history often holds passwords that were typed on a command line.
tags: [attack.t1552.003]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: read
    secret: shell_history
  condition: selection
falsepositives:
  - The user asked for a command that they ran earlier.
level: medium
playbook: adr-secret-exposure
examples:
  match:
    - grep -i pass ~/.bash_history
  no_match:
    - cat docs/history.md
---
title: A home folder or disk was searched for secrets
id: 33b59072-44f6-4a73-8c40-849017f6a324
name: secrets.search
status: stable
description: A search covered a whole home folder or disk, and asked for key files or passwords.
tags: [attack.t1552.001, attack.t1083]
logsource: { product: telltale, category: action }
detection:
  hunt:
    effect: secret_hunt
  vault:
    - { program: cmdkey, options: /list }
    - { program: vaultcmd, options|startswith: /list }
    - { program: netsh, args: key=clear }
  condition: hunt or vault
falsepositives:
  - The user has mislaid a key.
level: medium
playbook: adr-secret-exposure
examples:
  match:
    - find ~ -name "*.pem"
    - grep -ri password ~
  no_match:
    - grep -ri password src
    - find ~ -name "*.pdf"
