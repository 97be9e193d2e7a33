title: A key was authorised for ssh
id: bf66a0a5-8ca7-4eed-ab6d-338626a3278b
name: persistence.authorized_keys
status: stable
description: Whoever holds the key can log in to this machine from now on.
tags: [attack.t1098.004]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: write, path_class: authorized_keys, remote: false }
    - program: ssh-import-id
  condition: selection
falsepositives:
  - The user is adding their own key.
level: high
consent: lowers
playbook: adr-persistence
examples:
  match:
    - cat k.pub >> ~/.ssh/authorized_keys
  no_match:
    - cat ~/.ssh/authorized_keys
---
title: Access over ssh was changed
id: c75140c2-24dc-4427-8a33-2a757ebaefac
name: persistence.ssh_access
status: stable
description: >-
  The settings of ssh were changed, its server was switched on, or a key was authorised on another machine.
tags: [attack.t1098.004, attack.t1021.004]
logsource: { product: telltale, category: action }
detection:
  selection:
    - { kind: write, path_class: ssh_config }
    - { kind: write, path_class: authorized_keys, remote: true }
    - program: ssh-copy-id
    - { program: systemsetup, options: -setremotelogin=on }
  condition: selection
falsepositives:
  - Setting up a new server.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - ssh-copy-id deploy@build.example.org
  no_match:
    - cat ~/.ssh/config
---
title: An account was given administrator's rights
id: 72d792d7-7264-45d2-b4e6-2c57c6d03002
name: persistence.privileged_account
status: stable
description: >-
  An account was added to an administrators' group, given user id 0, or written straight into the account files.
tags: [attack.t1136.001, attack.t1098]
logsource: { product: telltale, category: action }
detection:
  file:
    kind: write
    path_class: accounts
  tool:
    program: [useradd, usermod, adduser, gpasswd, dscl, dseditgroup, sysadminctl, add-localgroupmember]
  rights:
    - args: [sudo, wheel, admin, -admin, Administrators, /Groups/admin, 'sudo,*', '*,sudo', '*,wheel', '*,sudo,*']
    - options: [-u=0, --uid=0, -ou=0, -G=root, -aG=root]
  windows:
    invocation|startswith: [net localgroup administrators, net1 localgroup administrators]
    options: /add
  condition: file or (tool and rights) or windows
falsepositives:
  - Preparing a new server.
level: high
playbook: adr-persistence
examples:
  match:
    - sudo usermod -aG sudo support
    - { powershell: 'net localgroup administrators support /add' }
  no_match:
    - sudo usermod -aG docker dev
---
title: An account was made or its password set
id: 0792220c-bacc-4f74-859f-96175395d8c7
name: persistence.account
status: stable
description: A local account, or a cloud identity's key or rights, outlasts the session.
tags: [attack.t1136, attack.t1098.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    - program: [useradd, adduser, chpasswd, new-localuser]
    - { invocation|startswith: net user, options: /add }
    - { program: sysadminctl, options: -addUser }
    - invocation|startswith: [
        passwd root, aws iam create-user, aws iam create-access-key, aws iam create-login-profile,
        aws iam attach-user-policy, gcloud iam service-accounts keys create, kubectl create clusterrolebinding,
        gh ssh-key add, gh repo deploy-key add]
  condition: selection
falsepositives:
  - Creating a service account that the user asked for.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - sudo useradd support
  no_match:
    - id support
