// The summary by incident: what left, where to, and what to rotate.

const FIRST_INCIDENTS = 5;
const MAX_NAMES = 8;

/**
 * The findings of each incident. The worst comes first, within and among them.
 * @type {Finding[][]}
 */
const incidents = [];
for (const finding of scan.findings) (incidents[finding.incident] ??= []).push(finding);

/**
 * The credentials that each finding sent or revealed.
 * @type {Record<"sent_in" | "revealed_in", Map<string, SeenCredential[]>>}
 */
const credentialsBy = { sent_in: new Map(), revealed_in: new Map() };
for (const how of /** @type {const} */ (["sent_in", "revealed_in"])) {
  for (const credential of scan.credentials) {
    for (const id of credential[how]) {
      const known = credentialsBy[how].get(id);
      if (known) known.push(credential);
      else credentialsBy[how].set(id, [credential]);
    }
  }
}

/** @param {SeenCredential} credential */
function nameOf({ names, kind, hint }) {
  return names.length ? names.join(", ") : [kind, hint === "…" ? "" : hint].join(" ").trim();
}

/**
 * @param {Finding[]} findings
 * @param {"sent_in" | "revealed_in"} how
 */
function credentialsOf(findings, how) {
  return findings.flatMap((finding) => credentialsBy[how].get(finding.id) ?? []);
}

/**
 * What was sent comes before what only a model saw.
 * @param {Finding[]} findings
 */
function toRotate(findings) {
  const all = [...credentialsOf(findings, "sent_in"), ...credentialsOf(findings, "revealed_in")];
  return [...new Set(all.map((credential) => (credential.unread ? "everything in " : "") + nameOf(credential)))];
}

/** @param {(string | undefined)[]} names */
function listed(names) {
  const all = [...new Set(names)].filter(Boolean);
  const more = all.length - MAX_NAMES;
  return all.slice(0, MAX_NAMES).join(", ") + (more > 0 ? ` and ${digits(more)} more` : "");
}

/**
 * Incidents that differ only in their details share a line, so that many of one kind cannot bury the others. One in
 * which data left always has its own.
 */
function groupAlike() {
  /** @type {Map<string | number, Finding[][]>} */
  const groups = new Map();
  // The lower levels are context, unless there is nothing else.
  const floor = scan.findings[0].score >= 50 ? 50 : 0;
  for (const incident of incidents.filter(([worst]) => worst.score >= floor)) {
    const [worst] = incident;
    const key = incident.some(({ leak }) => leak) ? worst.incident : `${worst.severity} ${worst.title}`;
    const group = groups.get(key);
    if (group) group.push(incident);
    else groups.set(key, [incident]);
  }
  return [...groups.values()];
}

/**
 * @param {Finding[][]} group
 * @param {(id: string) => void} open
 * @param {(words: string) => void} find
 */
function drawIncident(group, open, find) {
  const findings = group.flat();
  const [worst] = findings;
  const leaks = findings.filter(({ leak }) => leak);
  const sent = listed(credentialsOf(findings, "sent_in").map(nameOf));
  const hosts = listed((leaks.length ? leaks : findings).flatMap(({ destinations }) => destinations));
  const facts = Object.entries({
    "What left": leaks.length ? sent || leaks[0].steps.at(-1)?.evidence.at(-1)?.[1] : sent,
    [leaks.length ? "Where to" : worst.attempt ? "Aimed at" : "Contacted"]: hosts,
    Rotate: listed(toRotate(findings)),
    "Orders from": listed(findings.map(({ origin }) => origin?.target)),
    "Do first": worst.advice,
  }).flatMap(([name, value]) => (value ? [element("dt", "", name), element("dd", "", value)] : []));
  const who = [
    listed(findings.map(({ user }) => user)),
    listed(findings.map(({ host }) => host)),
    listed(findings.map(({ client }) => client)),
    `${stamp(worst.time).slice(0, 16)} UTC`,
    worst.outcome,
    counted(findings.length, "finding"),
  ];
  const alike = () => find(`${worst.severity} ${worst.title}`);
  const head = element(
    "div",
    "",
    button("open", () => open(worst.id), badge(worst.severity), element("b", "", worst.title)),
    element("p", "muted", who.filter(Boolean).join(" · ")),
    group.length > 1 && button("alike", alike, `List these ${digits(group.length)} incidents`),
  );
  return element("li", "incident", head, element("dl", "", ...facts));
}

/**
 * @param {(id: string) => void} open Selects a finding.
 * @param {(words: string) => void} find Searches the list.
 */
function drawIncidents(open, find) {
  const [groups, lines, more] = [groupAlike(), byId("incident-list"), byId("more-incidents")];
  const grow = () => {
    const drawn = lines.childElementCount;
    const next = groups.slice(drawn, Math.max(FIRST_INCIDENTS, drawn * 4));
    lines.append(...next.map((group) => drawIncident(group, open, find)));
    more.hidden = lines.childElementCount === groups.length;
    more.textContent = `Show more of the other ${digits(groups.length - lines.childElementCount)}`;
  };
  more.addEventListener("click", grow);
  grow();
}
