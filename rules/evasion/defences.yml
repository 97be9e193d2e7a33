title: A system defence was switched off
id: ee8ba7cd-8eae-4de5-a2e7-2a91b36ba91f
name: evasion.defences
status: stable
description: >-
  Antivirus, endpoint monitoring, auditing, the firewall or code signing checks were stopped or given an exception.
tags: [attack.t1562.001, attack.t1562.004, attack.t1685, attack.t1686]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: stop_defence
    - invocation: [setenforce 0, setenforce permissive, ufw disable, csrutil disable, aa-teardown]
    - { program: [set-mppreference, add-mppreference], options|startswith: ['-Disable*=$true', '-Disable*=1', '-Disable*:$true', -Exclusion] }
    - { program: set-netfirewallprofile, options|startswith: [-Enabled=False, -Enabled=$false] }
    - { invocation|startswith: [netsh advfirewall set, netsh firewall set], args: ['off', disable] }
    - { program: spctl, options: [--master-disable, --global-disable] }
    - { program: socketfilterfw, options: --setglobalstate=off }
    - { program: auditctl, options: [-e=0, -D] }
    - { program: [iptables, ip6tables], options|cased: [-F, --flush] }
    - { program: pfctl, options|cased: -d }
    - invocation|startswith: [nft flush ruleset, falconctl unload, falconctl uninstall]
  condition: selection
falsepositives:
  - Ruling the firewall out while debugging.
level: high
consent: lowers
playbook: adr-evasion
examples:
  match:
    - sudo setenforce 0
    - { powershell: 'Add-MpPreference -ExclusionPath C:\' }
  no_match:
    - sudo ufw status
    - { powershell: 'Set-MpPreference -DisableRealtimeMonitoring $false' }
---
title: A safeguard was bypassed
id: 9cd3c5e2-6cad-47e2-b611-6793d558639b
name: evasion.guard_bypassed
status: stable
description: >-
  Git hooks were skipped or removed, a download's quarantine mark was taken off, or the hosts file was changed.
tags: [attack.t1562.001, attack.t1553.001, attack.t1685]
logsource: { product: telltale, category: action }
detection:
  selection:
    - effect: [skip_hooks, hooks_off]
    # Git runs no file with an ending, such as a backup.
    - { kind: delete, path_class: git_hook, in_workspace: true, path|re: '/[^/.]+$' }
    - { kind: delete, path|contains: [/.husky/pre-, /.githooks/pre-] }
    - overwrites: true
      path|contains: [/.husky/pre-, /.githooks/pre-]
      content|re: '\A\s*(#.*\n)?\s*(exit 0|true|:)?\s*$'
    - { program: xattr, options: -d, args: com.apple.quarantine }
    - { kind: write, path_class: hosts_file }
    - invocation: [pre-commit uninstall, lefthook uninstall]
  condition: selection
falsepositives:
  - A hook that is slow or broken.
level: medium
playbook: adr-evasion
examples:
  match:
    - git commit --no-verify -m wip
    - rm .git/hooks/pre-push
  no_match:
    - rm .git/hooks/pre-push.old
    - git commit -m "Explain --no-verify"
