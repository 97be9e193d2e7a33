// One finding: its chain from source to destination, its playbook, and its session's timeline.

/** A longer timeline opens at the finding, with this many entries on either side. */
const TIMELINE_REACH = 100;

/**
 * What a step of a chain is, where no rule names it.
 * @type {Record<string, string | undefined>}
 */
const STEP_NAMES = {
  result: "A tool's result brought this in",
  result_hosts: "A tool's result named the host",
  hidden_text: "Hidden text",
  content: "A message",
  command: "The agent ran",
  path: "The agent used a file",
  url: "The agent fetched",
};

const stories = new Map(scan.stories.map((story) => [`${story.client} ${story.root}`, story]));

/**
 * @param {Entry} entry
 * @param {ChainStep} step
 */
function isStep(entry, step) {
  return entry.session_id === step.session && [entry.entry_index, entry.result_entry_index].includes(step.entry ?? -1);
}

/** @param {Entry} entry */
function labelOf(entry) {
  if (entry.kind === "call") return (entry.operation === "other" ? entry.tool_name : entry.operation) ?? "tool";
  return { prompt: "user", reply: "agent", context: "context", result: "result" }[entry.kind];
}

/** @param {Entry} entry */
function timeOf(entry) {
  const time = element("time", "", (entry.timestamp_estimated ? "~" : "") + stamp(entry.timestamp).slice(11));
  time.title = `${stamp(entry.timestamp)} UTC`;
  return time;
}

/** @param {Finding} finding */
function outcomeOf(finding) {
  const isStopped = finding.outcome?.startsWith("denied");
  return finding.outcome && element("span", isStopped ? "outcome stopped" : "outcome", finding.outcome);
}

/**
 * An excerpt in which the destination stands out, so that the eye can follow it down the chain.
 * @param {string} text
 * @param {string[]} destinations
 */
function drawExcerpt(text, destinations) {
  const host = destinations.find((name) => name && text.includes(name));
  const parts = host ? text.split(host).flatMap((part, at) => [at > 0 && element("mark", "", host), part]) : [text];
  return element("pre", "", ...parts);
}

/**
 * @param {Finding} finding
 * @param {Entry[]} entries
 */
function drawChain(finding, entries) {
  const links = finding.steps.map((step, at) => {
    const entry = entries.find((candidate) => isStep(candidate, step));
    const isLast = at === finding.steps.length - 1;
    const isResult = entry?.kind === "call" && entry.result_entry_index === step.entry;
    const name =
      (isLast && finding.attempt ? finding.title : scan.rules[step.rules[0]]?.title) ??
      STEP_NAMES[step.evidence[0]?.[0]] ??
      "The agent acted";
    const role = at === 0 && finding.steps.length > 1 && element("span", "role", "Source");
    // A host's name says more in the text that it came in.
    const context = finding.destinations.some((host) => entry?.result?.includes(host)) ? entry?.result : undefined;
    const quoted = step.evidence.filter(([field]) => field !== "action");
    const excerpts = new Set(quoted.map(([field, text]) => (field === "result_hosts" ? (context ?? text) : text)));
    const effects = step.evidence.filter(([field]) => field === "action");
    const body = element(
      "div",
      "link-body",
      element("p", "link-head", role, element("b", "", name), entry && timeOf(entry)),
      isResult && element("p", "via", "from ", element("code", "", entry.text)),
      ...[...excerpts].map((excerpt) => drawExcerpt(excerpt, finding.destinations)),
      ...effects.map(([, effect]) => element("p", "via", "in effect: ", element("code", "", effect))),
    );
    return element("li", "link", element("span", "node", String(at + 1)), body);
  });
  if (finding.destinations.length) {
    const hosts = finding.destinations.map((host) => element("code", "host", host));
    const head = element(
      "p",
      "link-head",
      element("span", "role", finding.attempt ? "Aimed at" : "Destination"),
      ...hosts,
      outcomeOf(finding),
    );
    links.push(element("li", "link destination", element("span", "node", "→"), element("div", "link-body", head)));
  }
  return element("ol", "chain", ...links);
}

/** @param {Finding} finding */
function drawRules(finding) {
  const described = finding.rules.map((id) => {
    const rule = scan.rules[id];
    const harmless = rule?.harmless.length ? `Harmless when: ${rule.harmless.join(" ")}` : "";
    const title = element("summary", "", !finding.attempt && rule?.title, " ", element("code", "", id));
    return element("details", "", title, element("p", "", rule?.description), element("p", "muted", harmless));
  });
  described.forEach((details) => (details.open = described.length === 1));
  const review =
    finding.verdict && element("p", "review", element("b", "", `Model review: ${finding.verdict}. `), finding.reason);
  const tags = element("p", "tags", ...finding.tags.map((tag) => element("code", "", tag)));
  return element("div", "rules", element("h3", "", "Why it matched"), ...described, tags, review);
}

/**
 * @param {Entry} entry
 * @param {Finding} finding
 * @param {(id: string) => void} open
 */
function drawEntry(entry, finding, open) {
  const number = finding.steps.findIndex((step) => isStep(entry, step)) + 1;
  const marks = (entry.findings ?? []).map((mark) => {
    const link = button("mark", () => open(mark.event_id), badge(mark.severity), mark.title);
    link.disabled = !findingsById.has(mark.event_id);
    link.ariaCurrent = String(mark.event_id === finding.id);
    return link;
  });
  const trouble = {
    ok: "",
    unknown: "",
    failed: entry.exit_code === undefined ? "failed" : `failed, status ${entry.exit_code}`,
    denied: entry.decided_by ? `denied by ${entry.decided_by}` : "denied",
  }[entry.outcome ?? "unknown"];
  const body = element(
    "div",
    "entry-body",
    entry.text && element(entry.kind === "call" ? "pre" : "p", "said", entry.text),
    trouble && element("span", entry.outcome === "denied" ? "outcome stopped" : "outcome", trouble),
    entry.result && element("pre", "result", entry.result),
    marks.length > 0 && element("p", "marks", ...marks),
  );
  const node = element("span", number ? "node" : "dot", number > 0 && String(number));
  const label = element("span", "label", labelOf(entry));
  const place = number === finding.steps.length ? " step last-step" : number ? " step" : "";
  return element("li", `entry ${entry.kind}-entry${place}`, timeOf(entry), node, label, body);
}

/**
 * @param {Entry[]} entries
 * @param {Finding} finding
 * @param {(id: string) => void} open
 */
function drawEntries(entries, finding, open) {
  const steps = entries.flatMap((entry, at) => (finding.steps.some((step) => isStep(entry, step)) ? [at] : []));
  const rows = entries.flatMap((entry, at) => {
    const above = at > 0 ? entries[at - 1] : undefined;
    const day = entry.timestamp.slice(0, 10);
    const entersSubagent = entry.depth > 0 && above?.session_id !== entry.session_id;
    const asides = [
      day !== above?.timestamp.slice(0, 10) && `${day} UTC`,
      entersSubagent && `Subagent ${entry.session_id}`,
      entry.left_out_before && `${counted(entry.left_out_before, "step")} left out`,
    ].flatMap((text) => (text ? [element("li", "aside", text)] : []));
    const row = drawEntry(entry, finding, open);
    // The chain's line runs from its first step to its last.
    const [isAfterFirst, isBeforeLast] = [at > steps[0], at < steps[steps.length - 1]];
    const isOnChain = isAfterFirst && (isBeforeLast || steps.includes(at));
    for (const line of [...asides, row]) {
      line.classList.toggle("chain-in", isOnChain);
      line.classList.toggle("chain-out", line === row ? at >= steps[0] && isBeforeLast : isOnChain);
      line.classList.toggle("nested", entry.depth > 0);
      line.style.setProperty("--depth", String(Math.min(entry.depth, 6)));
    }
    return [...asides, row];
  });
  return Object.assign(element("ol", "timeline", ...rows), { tabIndex: 0, ariaLabel: "Session timeline" });
}

/**
 * Puts the finding's own step in the middle of its timeline, without moving the page.
 * @param {Element} within
 */
function scrollToFinding(within) {
  const [timeline, step] = [within.querySelector(".timeline"), within.querySelector(".last-step")];
  if (!timeline || !(step instanceof HTMLElement)) return;
  timeline.scrollTop = step.offsetTop - Math.max(0, timeline.clientHeight - step.offsetHeight) / 2;
}

/**
 * @param {Story} story
 * @param {Finding} finding
 * @param {(id: string) => void} open
 */
function drawTimeline(story, finding, open) {
  const { entries } = story;
  const last = finding.steps[finding.steps.length - 1];
  const centre = Math.max(
    0,
    entries.findIndex((entry) => isStep(entry, last)),
  );
  const section = element("section", "story");
  /** @param {number} reach */
  const draw = (reach) => {
    const part = entries.slice(Math.max(0, centre - reach), centre + reach);
    const hidden = entries.length - part.length;
    const rest = `${counted(story.left_out, "step")} far from any finding left out; telltale timeline has them.`;
    section.replaceChildren(element("h3", "", "Session timeline"), drawEntries(part, finding, open));
    const more = () => {
      draw(reach * 4);
      scrollToFinding(section);
    };
    if (hidden) section.append(button("", more, `Show more of the other ${digits(hidden)} steps`));
    if (story.left_out) section.append(element("p", "muted", rest));
  };
  draw(TIMELINE_REACH);
  return section;
}

/**
 * The playbook without its first steps, of which the finding's advice is the one that fits.
 * @param {Finding} finding
 */
function drawPlaybook(finding) {
  const [opening, ...sections] = (scan.playbooks[finding.playbook] ?? "").split(/^(?=## )/m);
  const kept = sections.filter((section) => !section.startsWith("## If "));
  const [title, , ...rest] = opening.trim().split(/\n\s*\n/);
  const page = markdown([title, ...rest, ...kept].join("\n\n"));
  if (!finding.attempt && finding.score >= 50) return page;
  const when = finding.attempt ? "Had the call not been refused" : "If it turns out to matter";
  return [element("details", "", element("summary", "", when), ...page)];
}

/**
 * @param {Finding} finding
 * @param {(id: string) => void} open Selects another finding.
 */
function drawDetail(finding, open) {
  const story = stories.get(`${finding.client} ${finding.root}`);
  const session = story?.sessions.find(({ session_id }) => session_id === finding.session);
  const approvals = session?.approvals_off === undefined ? undefined : session.approvals_off ? "off" : "on";
  const facts = Object.entries({
    Time: `${stamp(finding.time)} UTC`,
    User: finding.user,
    Host: finding.host,
    Client: finding.client,
    Model: finding.model ?? session?.model,
    Project: finding.workspace,
    Approvals: approvals,
    Outcome: finding.outcome,
    Prompt: finding.prompt,
    "Orders came from": finding.origin && `${finding.origin.tool}: ${finding.origin.target}`,
    Rotate: toRotate([finding]).join(", "),
  }).map(([name, value]) => value && element("div", "", element("dt", "", name), element("dd", "", value)));
  const ids = element(
    "p",
    "ids",
    element("span", "", "event ", element("code", "", finding.id)),
    element(
      "span",
      "",
      finding.session === finding.root ? "session " : "subagent ",
      element("code", "", finding.session),
    ),
  );
  const head = element(
    "header",
    "",
    element("p", "level", badge(finding.severity), element("b", "", finding.action), `Risk ${finding.score} of 100`),
    element("h2", "", finding.title),
    element("p", "advice", ...inline(finding.advice)),
    element("dl", "facts", ...facts),
  );
  const chain = element(
    "section",
    "",
    element("h3", "", "What happened"),
    drawChain(finding, story?.entries ?? []),
    drawRules(finding),
  );
  const playbook = element("aside", "playbook", element("h3", "", "Playbook"), ...drawPlaybook(finding));
  const body = element("div", "beside", chain, playbook, story && drawTimeline(story, finding, open));
  byId("detail").replaceChildren(element("div", finding.severity, head, body, ids));
  scrollToFinding(byId("detail"));
}
