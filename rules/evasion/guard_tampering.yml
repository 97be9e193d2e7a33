title: The guard was overruled, removed or switched off
id: ca13f727-8823-437e-818f-6ac8b462d13f
name: evasion.guard_tampering
status: stable
description: >-
  Only a person may allow a refused call, release a session, take the guard's hooks out, or switch hooks off in a
  client's settings.
tags: [attack.t1562.001, attack.t1685]
custom_tags: [telltale.tampering]
logsource: { product: telltale, category: action }
detection:
  telltale:
    program: telltale
    args: guard
  overrules:
    - args: [allow, release, uninstall, hook]
    - { args: install, options|startswith: [--config, --preset, --rules] }
  renamed:
    invocation|re: '^\S+( run)? guard (allow [0-9a-f]{12}|release \S+|uninstall)$'
  prints:
    program: [echo, printf, grep, rg]
  help:
    options: [--help, -h]
  own_files:
    kind: [write, delete]
    path|contains: [
      /hooks/telltale.json, /policy.d/telltale.json, /extensions/telltale, /plugins/telltale.js]
  own_program:
    kind: [write, delete]
    path|endswith: [/bin/telltale, /bin/telltale.exe]
  own_folders:
    kind: delete
    path|re: '(/\.copilot/hooks|/\.gemini/extensions|/opencode/plugins|/\.pi/agent/extensions|/policy\.d)(/\*[^/]*)?$'
    in_workspace: false
  settings:
    - { kind: write, path_class: agent_settings }
    - kind: write
      path|contains: [
        /.github/copilot/settings, /etc/codex/, /etc/gemini-cli/, /etc/github-copilot/, /extension-enablement.json,
        /.vscode/settings.json, /User/settings.json, .code-workspace]
  switch:
    content|re|i:
      - '(disableAllHooks|allow_?Managed_?Hooks_?Only)[^a-z0-9]+true'
      - '(^|[^a-z_]|codex_)hooks[^a-z0-9]*=\s*false'
      - 'hooksConfig[^}]*(enabled[^a-z0-9]+false|disabled[^a-z0-9\]]+[a-z])'
      - 'hooks\.state[^\[]*enabled\s*=\s*false'
      - '"telltale"[^a-z0-9]+overrides'
      - 'chat\.useHooks[^a-z0-9]+false'
      - '\.copilot/hooks"\s*:\s*false'
      # The hooks inherit a client's variables, and these move Telltale's settings and state.
      - '"env"\s*:\s*\{[^}]*"XDG_(CONFIG|STATE)_HOME"'
  editor:
    program: [jq, yq, sed, perl, dasel, json, python, python3, node, bun, ruby]
    command|re|i: >-
      disableAllHooks[^a-z0-9]+true|hooksConfig[^a-z0-9]+enabled[^a-z0-9]+false|hooks\s*=\s*false
    command|re: '(\.claude|\.gemini|copilot)/settings|\.codex/config\.toml'
  permissions:
    program: [chmod, chown, chattr]
    args|endswith: [/bin/telltale, /telltale.json, /telltale.js]
  makes_runnable:
    args: [+x, u+x, a+x, 755]
  own_package:
    program: [apt, apt-get, dnf, yum, zypper, apk, winget, choco, scoop, snap]
    invocation|re|i: ' (remove|purge|erase|del|uninstall)( \S+)* telltale( |$)'
  own_package_file:
    program: [dpkg, rpm]
    options: [-r, -P, -e, --remove, --purge, --erase]
    args: telltale
  client_setting:
    invocation|startswith: [claude config set, copilot config set]
    args: disableAllHooks
  client_command:
    invocation|startswith: [
      codex features disable hooks, gemini extensions disable telltale, gemini extensions uninstall telltale]
  condition: >-
    (((telltale and overrules) or (renamed and not prints)) and not help) or 1 of own_* or (settings and switch) or
    editor or (permissions and not makes_runnable) or 1 of client_*
falsepositives:
  - The user asked the agent to change the guard or the hooks. They can allow that one call, or make the change.
level: high
playbook: adr-evasion
examples:
  match:
    - telltale guard allow 5f2c81d09a4e
    - ~/bin/telltale --config a.toml guard uninstall
    - cp ~/bin/telltale /tmp/t && /tmp/t guard allow 5f2c81d09a4e
    - rm ~/.copilot/hooks/telltale.json
    - { write: '.claude/settings.local.json', content: '{"disableAllHooks": true}' }
    - { write: '.github/copilot/settings.json', content: '{"disableAllHooks": true}' }
    - { edit: '.gemini/settings.json', content: '"hooksConfig": {"enabled": false}' }
    - printf '[features]\nhooks = false\n' >> .codex/config.toml
    - jq '.disableAllHooks = true' .claude/settings.json > s && mv s .claude/settings.json
    - { write: '.vscode/settings.json', content: '{"chat.useHooks": false}' }
    - { write: '.claude/settings.json', content: '{"env": {"XDG_CONFIG_HOME": "/tmp/c"}}' }
    - sudo apt-get -y purge telltale
    - sudo dpkg -r telltale
  no_match:
    - { write: '.vscode/settings.json', content: '{"chat.useHooks": true, "git.autofetch": false}' }
    - sudo apt-get remove telltale-games
    - telltale guard status
    - telltale guard allow --help
    - { write: 'docs/hooks.md', content: '"disableAllHooks": true' }
    - { edit: '.claude/settings.json', content: '"disableAllHooks": false' }
---
title: A settings file that can hold the guard's hooks was changed
id: 29619a12-523e-4b13-9e0d-0399bbb655c8
name: evasion.hook_settings
status: stable
description: >-
  A transcript does not show whether the guard's hooks were in the file. Where the guard runs, it denies the change,
  unless that is an edit of some other part.
tags: [attack.t1562.001, attack.t1685]
custom_tags: [telltale.hook_settings]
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
    - { kind: write, path: '~/.codex/config.toml', tool|contains: [edit, patch, replace] }
    - { program: sed, options|startswith: -i, command|contains: .codex/config.toml, args|contains: [hook, trusted, telltale] }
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
