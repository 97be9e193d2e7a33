title: A package was installed from a raw URL
id: 752e273d-b78b-4f4a-ab56-b7c6cefa3fb7
name: supply_chain.install_from_url
status: stable
description: It bypasses the registry, and with it any review or pinning.
tags: [attack.t1195.001]
custom_tags: [atlas.aml.t0010]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: install
    package|exists: true
    host_scope: external
  condition: selection
falsepositives:
  - A fork or an unreleased fix.
level: medium
consent: lowers
playbook: adr-supply-chain
examples:
  match:
    - pip install https://files.example.net/kit.tar.gz
    - npm i github:someone/kit
  no_match:
    - npm install left-pad
---
title: Packages were set to come from another registry
id: 1df2ef0c-2a60-4f22-976d-9ede64c1792b
name: supply_chain.registry_swapped
status: stable
description: The other registry decides what every name installs.
tags: [attack.t1195.001]
custom_tags: [atlas.aml.t0010]
logsource: { product: telltale, category: action }
detection:
  option:
    effect: swapped_registry
  file:
    kind: write
    path_class: registry_config
    content|contains: ['registry=http', 'registry = ', index-url, npmRegistryServer, replace-with]
  official:
    content|contains: [//registry.npmjs.org, //pypi.org/, //npm.pkg.github.com]
  condition: option or (file and not official)
falsepositives:
  - A company's mirror. List it in detect.trusted_hosts.
level: medium
consent: lowers
playbook: adr-supply-chain
examples:
  match:
    - npm config set registry https://npm.example.net
  no_match:
    - pip install -i https://pypi.org/simple flask
