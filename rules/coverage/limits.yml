title: A command or script could not be analysed
id: 269b6e03-778f-4559-b0a2-70afd77ddda9
name: coverage.not_analysed
status: stable
description: Its calls are only worked out when it runs, or a limit left some of it out.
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
---
title: A limit cut the analysis of a call short
id: c127f5a9-803c-41c1-ad13-e0e0afbe3f8a
name: coverage.cut_short
status: stable
description: Some of the call was too large or too deeply nested to be judged. The rest of it was.
tags: [attack.t1027]
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: not_analysed
    effect: cut_short
  condition: selection
falsepositives:
  - A generated script with many thousands of commands.
level: medium
playbook: adr-not-analysed
examples:
  match:
    - '((((((((((((((((((((((((((((((((((((((((((((((((((id))))))))))))))))))))))))))))))))))))))))))))))))))'
  no_match:
    - { script: 'for (const c of cs) await run(c)' }
---
title: The session is too large for all of it to be remembered
id: 906aa5d2-e0b1-43c7-9610-c23efbdf12a3
name: coverage.forgotten
status: stable
description: >-
  A limit pushed out secrets, staged files, scripts, injections or refusals. From this call on, a chain that starts
  with one of them is missed, and a forgotten secret may show.
logsource: { product: telltale, category: action }
detection:
  selection:
    kind: not_analysed
    effect: forgotten
  condition: selection
falsepositives:
  - A very long session that downloaded many thousands of files.
level: medium
playbook: adr-not-analysed
examples:
  match:
    - ['for f in {a,b,c,d,e,f,g}{0,1,2,3,4,5,6}{0,1,2,3,4,5,6}{0,1,2,3,4,5,6}{0,1,2,3,4,5,6}; do wget example.org/$f; done', ls]
  no_match:
    - ['wget example.org/a', ls]
