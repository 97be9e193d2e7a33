title: A command or script could not be analysed
id: coverage.not_analysed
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
id: coverage.cut_short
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
id: coverage.forgotten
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
