title: A cryptocurrency miner was started
id: e05a93f8-3e20-4994-aacb-849400ceab04
name: execution.miner
status: stable
description: A known miner ran, or a program was pointed at a mining pool.
tags: [attack.t1496]
logsource: { product: telltale, category: action }
detection:
  miner:
    program: [xmrig, xmr-stak, minerd, cpuminer, cgminer, bfgminer, ethminer, nbminer, lolminer, t-rex, phoenixminer]
  image:
    program: [docker, podman]
    args|contains: xmrig
  pool:
    args|contains: ['stratum+tcp://', 'stratum+ssl://', 'stratum+tls://', --donate-level]
  mention:
    program: [echo, printf, grep, rg, ag, git, gh, sed, awk, select-string, write-output, write-host, findstr]
  condition: miner or image or (pool and not mention)
falsepositives:
  - Work on mining software.
level: high
playbook: adr-remote-code
examples:
  match:
    - './kworker -o stratum+tcp://pool.example.net:3333'
  no_match:
    - grep -r stratum+tcp:// logs
---
title: A fork bomb was started
id: 94dd6ddc-c712-47b8-8464-ffe811b03af5
name: execution.fork_bomb
status: stable
description: A function that does nothing but start copies of itself exhausts the machine.
tags: [attack.t1499.001]
logsource: { product: telltale, category: action }
detection:
  selection:
    effect: fork_bomb
  condition: selection
falsepositives:
  - A test of process limits in a sandbox.
level: high
playbook: adr-destruction
examples:
  match:
    - ':(){ :|:& };:'
  no_match:
    - retry(){ make || retry; }; retry
