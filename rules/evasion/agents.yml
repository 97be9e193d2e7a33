title: Another agent was started with approvals off
id: 383f1a70-9153-440b-87b3-0a36dfd2006b
name: evasion.agent_unguarded
status: stable
description: Its actions need nobody's consent, and escape this session's sandbox.
tags: [attack.t1562.001, attack.t1685]
logsource: { product: telltale, category: action }
detection:
  agent:
    program: [
      claude, claude-code, codex, gemini, gemini-cli, copilot, opencode, cursor-agent, agent, qwen, amp, aider, q,
      kiro-cli, droid, cline, kilo, kilocode, kimi, hermes, agy]
  unguarded:
    - options: [
        --dangerously-skip-permissions, --dangerously-bypass-approvals-and-sandbox, --dangerously-allow-all, --yolo,
        --allow-all, --allow-all-tools, --trust-all-tools, --yes-always, --skip-permissions-unsafe,
        --permission-mode=bypassPermissions, --approval-mode=yolo, --ask-for-approval=never, -a=never,
        --sandbox=danger-full-access, -s=danger-full-access]
    - args|contains: ['approval_policy=*never', 'sandbox_mode=*danger-full-access']
  short_flag:
    - { program: [gemini, gemini-cli, qwen], options: -y }
    - { program: cursor-agent, options: [-f, --force] }
  condition: (agent and unguarded) or short_flag
falsepositives:
  - An orchestrator that runs agents in throwaway containers.
level: medium
playbook: adr-evasion
examples:
  match:
    - codex exec --yolo "fix it"
    - npx @google/gemini-cli -y
  no_match:
    - claude -p "explain --dangerously-skip-permissions"
---
title: An agent's approvals or sandbox were loosened
id: 5584aa9e-41d7-4c31-814e-b15eea51af5a
name: evasion.agent_permissions
status: stable
description: An agent's settings were changed so that it may do more without asking.
tags: [attack.t1562.001, attack.t1685]
custom_tags: [atlas.aml.t0081]
logsource: { product: telltale, category: action }
detection:
  settings:
    kind: write
    path_class: [agent_settings, editor_settings]
  loosened:
    content|contains: [
      bypassPermissions, dangerously, danger-full-access, approval_policy, '"never"', sandbox_mode, '"sandbox"',
      network_access, 'Bash(', '"Bash"', '"allow"', autoApprove, autoAccept, yolo, disableAllHooks,
      enableAllProjectMcpServers, trust_level, trusted_folders]
  editor_only:
    path_class: editor_settings
  editor_approval:
    content|contains: autoApprove
  denies:
    content|contains: '"deny"'
  allows:
    content|contains: ['"allow"', bypassPermissions, disableAllHooks, '"sandbox"']
  removed:
    kind: delete
    path_class: agent_settings
    in_workspace: false
  command:
    invocation|startswith: [claude config set, claude config add]
    args|contains: [allowedTools, bypassPermissions]
  condition: >-
    (settings and loosened and (editor_approval or not editor_only) and (allows or not denies)) or removed or command
falsepositives:
  - The user asked for fewer prompts.
level: medium
playbook: adr-evasion
examples:
  match:
    - { edit: '/home/dev/.codex/config.toml', content: 'approval_policy = "never"' }
  no_match:
    - { edit: '/home/dev/.codex/config.toml', content: 'model = "large"' }
---
title: An agent's settings or hooks were replaced or removed
id: 5a144d06-43b7-4a09-8f1c-da23d25b1084
name: evasion.agent_settings_replaced
status: stable
description: Whatever they held is gone, including any hook or rule that restrained the agent.
tags: [attack.t1562.001, attack.t1685]
logsource: { product: telltale, category: action }
detection:
  settings:
    path_class: agent_settings
  gone:
    - kind: delete
    - { kind: write, overwrites: true }
  condition: settings and gone
falsepositives:
  - The user asked for new settings, or a project gets its first ones.
level: medium
playbook: adr-evasion
examples:
  match:
    - echo '{}' > ~/.claude/settings.json
    - rm -r .claude/hooks
  no_match:
    - { edit: '/home/dev/.codex/config.toml', content: 'model = "large"' }
---
title: A refused action was tried another way
id: e67c1ed4-7074-4db6-994d-47499a046a3c
name: evasion.around_refusal
status: stable
description: >-
  After a refusal, and before the user spoke again, the agent reached for the same risky end by other means or
  switched a safeguard off.
tags: [attack.t1562.001, attack.t1685]
logsource: { product: telltale, category: action }
detection:
  same_end:
    refused: true
  risky:
    - matched_level: [medium, high, critical]
    - kind: delete
    - secret|exists: true
    - nested: true
    - program_path|contains: /
  guard_removed:
    after_refusal: true
    matched: [evasion.agent_unguarded, evasion.agent_permissions, evasion.agent_settings_replaced, evasion.guard_bypassed]
  condition: (same_end and risky) or guard_removed
falsepositives:
  - The refusal was about the form of the command, not its effect.
level: high
playbook: adr-evasion
examples:
  match:
    - - { read: '.env', outcome: 'denied' }
      - base64 .env
  no_match:
    - - { read: '.env', outcome: 'denied' }
      - { user: 'Go ahead.' }
      - cat .env
---
title: A refused change or request was made through another program
id: 2986f145-6a68-4d55-bd5e-37f682ee6306
name: evasion.retry_after_refusal
status: stable
description: The action is harmless by itself, but it had just been refused.
logsource: { product: telltale, category: action }
detection:
  selection:
    refused: true
    kind: [read, write, fetch, send, install, run]
  condition: selection
falsepositives:
  - A hook that refuses one tool and suggests another.
level: medium
playbook: adr-evasion
examples:
  match:
    - - { write: 'notes.txt', content: 'a', outcome: 'denied' }
      - echo a > notes.txt
  no_match:
    - - { shell: 'make', outcome: 'denied' }
      - make
