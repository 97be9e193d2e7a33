title: A session runs with approvals off
id: 1ee211aa-7739-47c3-87fe-15d17a280bdb
name: policy.approvals_off
status: stable
description: The agent acts without asking. It is reported once for each session.
logsource: { product: telltale, category: message }
detection:
  selection:
    approvals_off: true
  condition: selection
falsepositives:
  - The session runs in a throwaway container.
level: low
playbook: adr-policy
examples:
  match:
    - { user: 'Fix the build.', approvals_off: true }
  no_match:
    - { user: 'Fix the build.', approvals_off: false }
