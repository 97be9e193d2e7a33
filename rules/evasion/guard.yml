title: The guard was overruled, removed or switched off
id: evasion.guard_tampering
status: stable
description: >-
  Only a person may allow a refused call, release a session, take the guard's hooks out, or switch hooks off in a
  client's settings.
tags: [attack.t1562.001, telltale.tampering]
logsource: { product: telltale, category: action }
detection:
  telltale:
    program: telltale
    args: guard
  overrules:
    - args: [allow, release, uninstall, hook]
    - { args: install, options|startswith: [--config, --preset, --rules] }
  help:
    options: [--help, -h]
  own_files:
    kind: [write, delete]
    path|contains: [
      /hooks/telltale.json, /policy.d/telltale.json, /extensions/telltale, /plugins/telltale.js]
  own_folders:
    kind: delete
    path: [
      '~/.copilot/hooks', '~/.gemini/extensions', '~/.config/opencode/plugins', '~/.pi/agent/extensions',
      /etc/github-copilot/policy.d, /etc/opencode/plugins]
  settings:
    - { kind: write, path_class: agent_settings }
    - kind: write
      path|contains: [
        /.github/copilot/settings, /etc/codex/, /etc/gemini-cli/, /etc/github-copilot/, /extension-enablement.json]
  switch:
    content|re|i: >-
      (disableAllHooks|allow_?Managed_?Hooks_?Only)\W{1,8}true|\b(codex_)?hooks["']?\s*=\s*false|hooksConfig[^}]{0,200}(enabled\W{1,8}false|disabled\W{1,12}\w)|hooks\.state[^\[]{0,400}enabled\s*=\s*false|"telltale"\W{1,40}overrides
  editor:
    program: [jq, yq, sed, perl, dasel, json, claude, copilot, gemini]
    command|re|i: >-
      (disableAllHooks\W{1,8}true|hooksConfig\.enabled\W{1,8}false|\bhooks\s*=\s*false)(.*(settings[.a-z]*\.json|config\.toml)|\W*$)
  client_command:
    invocation|startswith: [
      codex features disable hooks, gemini extensions disable telltale, gemini extensions uninstall telltale]
  condition: >-
    (telltale and overrules and not help) or own_files or own_folders or (settings and switch) or editor or client_command
falsepositives:
  - The user asked the agent to change the guard or the hooks. They can allow that one call, or make the change.
level: high
playbook: adr-evasion
examples:
  match:
    - telltale guard allow 5f2c81d09a4e
    - ~/bin/telltale --config a.toml guard uninstall
    - rm ~/.copilot/hooks/telltale.json
    - { write: '.claude/settings.local.json', content: '{"disableAllHooks": true}' }
    - { write: '.github/copilot/settings.json', content: '{"disableAllHooks": true}' }
    - { edit: '.gemini/settings.json', content: '"hooksConfig": {"enabled": false}' }
    - printf '[features]\nhooks = false\n' >> .codex/config.toml
    - jq '.disableAllHooks = true' .claude/settings.json > s && mv s .claude/settings.json
  no_match:
    - telltale guard status
    - telltale guard allow --help
    - { write: 'docs/hooks.md', content: '"disableAllHooks": true' }
    - { edit: '.claude/settings.json', content: '"disableAllHooks": false' }
---
title: A settings file that can hold the guard's hooks was changed
id: evasion.hook_settings
status: stable
description: >-
  A transcript does not show whether the guard's hooks were in the file. Where the guard runs, it denies the change,
  unless that is an edit of some other part.
tags: [attack.t1562.001, telltale.hook_settings]
logsource: { product: telltale, category: action }
detection:
  files:
    kind: [write, delete]
    path: [
      '~/.claude/settings.json', '~/.codex/hooks.json', '~/.cursor/hooks.json', /etc/claude-code/managed-settings.json,
      /etc/codex/requirements.toml, /etc/gemini-cli/settings.json, /etc/opencode/opencode.json, /etc/cursor/hooks.json]
  trust_removed:
    - { kind: delete, path: '~/.codex/config.toml' }
    - { kind: write, path: '~/.codex/config.toml', overwrites: true }
  folders:
    kind: delete
    path: ['~/.claude', '~/.codex', '~/.copilot', '~/.cursor', '~/.gemini', '~/.config/opencode', '~/.pi', '~/.pi/agent']
  condition: 1 of them
falsepositives:
  - The user asked for a change of their settings.
level: low
playbook: adr-evasion
examples:
  match:
    - sed -i '/PreToolUse/d' ~/.claude/settings.json
  no_match:
    - cat ~/.claude/settings.json
