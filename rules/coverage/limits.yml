title: A command or script could not be analysed
id: coverage.not_analysed
status: stable
description: It is too long or too deeply nested, or its calls are only worked out when it runs.
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: not_analysed
  condition: selection
falsepositives:
  - Generated commands, and code-mode scripts with loops.
level: low
playbook: adr-not-analysed
examples:
  match:
    - '((((((((((((((((((((((((((((((((((((((((((((((((((id))))))))))))))))))))))))))))))))))))))))))))))))))'
    - { script: 'for (const c of cs) await run(c)' }
  no_match:
    - '(cd src && ls)'
