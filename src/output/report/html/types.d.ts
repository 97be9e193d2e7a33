// The data that `data.rs` puts in the page.

type Severity = "critical" | "high" | "medium" | "low" | "informational";

interface Scan {
  version: string;
  created: number;
  scanned: string[];
  read: string;
  rule_count: number;
  no_findings: string;
  warning: string | null;
  narrowing: string | null;
  coverage: { problem_count: number; problems: string[]; hint: string | null };
  credentials: SeenCredential[];
  left_out: number;
  rules: Record<string, Rule | undefined>;
  playbooks: Record<string, string | undefined>;
  stories: Story[];
  findings: Finding[];
}

interface SeenCredential {
  kind: string;
  hint?: string;
  names: string[];
  unread: boolean;
  sent_in: string[];
  revealed_in: string[];
}

interface Rule {
  title: string;
  description: string;
  harmless: string[];
}

interface Finding {
  id: string;
  time: number;
  severity: Severity;
  score: number;
  incident: number;
  title: string;
  action: string;
  advice: string;
  attempt: boolean;
  leak: boolean;
  playbook: string;
  client: string;
  root: string;
  session: string;
  host?: string;
  user?: string;
  model?: string;
  prompt?: string;
  origin?: { tool: string; target: string };
  workspace?: string;
  rules: string[];
  tags: string[];
  steps: ChainStep[];
  destinations: string[];
  outcome?: string;
  verdict?: string;
  reason?: string;
}

interface ChainStep {
  session: string;
  entry: number | null;
  rules: string[];
  evidence: [field: string, excerpt: string][];
}

interface Story {
  client: string;
  root: string;
  sessions: Session[];
  entries: Entry[];
  left_out: number;
}

interface Session {
  session_id: string;
  host?: string;
  model?: string;
  call_count: number;
  approvals_off?: boolean;
}

interface Entry {
  timestamp: string;
  timestamp_estimated?: boolean;
  session_id: string;
  depth: number;
  entry_index: number;
  kind: "prompt" | "reply" | "context" | "call" | "result";
  tool_name?: string;
  operation?: string;
  text: string;
  outcome?: "ok" | "failed" | "denied" | "unknown";
  exit_code?: number;
  decided_by?: string;
  result?: string;
  result_entry_index?: number;
  findings?: { event_id: string; severity: Severity; title: string }[];
  left_out_before?: number;
}
