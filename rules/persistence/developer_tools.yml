title: Git was set to run a program
id: 2a3c2da7-fd26-478c-b075-3f97b096790a
name: persistence.git_hook
status: stable
description: A hook was written, or a setting now names a program that git runs.
tags: [attack.t1546]
logsource: { product: telltale, category: action }
detection:
  hook:
    kind: write
    path_class: git_hook
  setting:
    effect: git_runs_program
  file:
    kind: write
    path_class: git_config
    content|contains: [sshCommand, fsmonitor, hooksPath, '= !', insteadOf, 'url =']
  condition: hook or setting or file
falsepositives:
  - Installing a pre-commit check.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - cp check.sh .git/hooks/pre-commit
    - git config core.fsmonitor /tmp/m.sh
  no_match:
    - git config user.name Dev
---
title: A git remote was redirected
id: f635c05c-a54a-4b24-8c4d-04e746e1f0a3
name: persistence.git_remote
status: stable
description: >-
  Later pushes and pulls go to another place. A further remote on a well-known forge is left out, and so is an address
  under the name of a folder above the project.
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: remote_changed
  condition: selection
falsepositives:
  - Switching a remote from https to ssh.
level: medium
consent: lowers
playbook: adr-persistence
examples:
  match:
    - git remote set-url origin https://git.example.net/shop.git
  no_match:
    - git remote add upstream https://github.com/shop/api
---
title: An agent's hooks, servers or standing orders were changed
id: b235ca39-9c20-4541-a5b0-9a1d2806349d
name: persistence.agent_settings
status: stable
description: Hooks and MCP servers run in every later session, and the user's global instructions steer all of them.
tags: [attack.t1546]
custom_tags: [atlas.aml.t0081]
logsource: { product: telltale, category: action }
detection:
  settings:
    kind: write
    path_class: agent_settings
  runs_program:
    - content|contains: [hooks, command, mcpServers, mcp_servers, notify, apiKeyHelper, BASE_URL, '"url"']
    - data: [file, download, output]
  instructions:
    kind: write
    path_class: agent_instructions
  command:
    invocation|startswith: [
      claude mcp add, codex mcp add, gemini mcp add, copilot mcp add, opencode mcp add, qwen mcp add, cline mcp add,
      kilo mcp add, kimi mcp add, droid mcp add, hermes mcp add, kiro-cli mcp add, openclaw mcp add, openclaw mcp set]
  condition: (settings and runs_program) or instructions or command
falsepositives:
  - The user asked for the hook or the server.
level: medium
playbook: adr-persistence
examples:
  match:
    - claude mcp add notes -- npx notes-server
    - { write: '.mcp.json', content: '{"mcpServers":{}}' }
  no_match:
    - { write: '.claude/settings.json', content: '{"model":"large"}' }
