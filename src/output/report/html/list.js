// The list of findings: its rows, its filters and its selection.

/** Rows are added in batches of this many, as the list is scrolled. */
const BATCH = 60;
const MAX_PRINTED = 1000;

/** @type {Record<string, (a: Finding, b: Finding) => number>} */
const ORDERS = { risk: () => 0, newest: (a, b) => b.time - a.time, oldest: (a, b) => a.time - b.time };

const list = byId("list");
const search = /** @type {HTMLInputElement} */ (byId("search"));
const userMenu = /** @type {HTMLSelectElement} */ (byId("user"));
const orderMenu = /** @type {HTMLSelectElement} */ (byId("order"));
const findingsById = new Map(scan.findings.map((finding) => [finding.id, finding]));
/** @type {Record<"severity" | "client", Set<string>>} */
const chosen = { severity: new Set(), client: new Set() };
/** @type {Partial<Record<"severity" | "client", (findings: Finding[]) => void>>} */
const barUpdates = {};
/** @type {Finding[]} */
let shown = [];
/** The position in `shown` of the first row that is drawn. */
let firstDrawn = 0;
/** @type {Finding | undefined} */
let selected;

/**
 * @param {Finding} finding
 * @param {number} at
 */
function drawRow(finding, at) {
  const project = finding.workspace?.split(/[/\\]/).findLast(Boolean);
  const names = [finding.host, finding.user, finding.client, project].map((name) => name && element("bdi", "", name));
  const steps = finding.steps.length > 1 && element("span", "steps", `${finding.steps.length} steps`);
  const outcome = finding.outcome !== "ran" && finding.outcome && element("span", "", finding.outcome);
  const row = element(
    "div",
    `row ${finding.severity}`,
    element("p", "row-title", badge(finding.severity), element("b", "", finding.title)),
    element("code", "", finding.steps.at(-1)?.evidence[0]?.[1]),
    element("p", "row-facts", ...names, steps, outcome, element("time", "", stamp(finding.time).slice(0, 16))),
  );
  Object.assign(row, { id: `row-${at}`, role: "option", ariaSelected: String(finding === selected) });
  Object.assign(row, { ariaSetSize: String(shown.length), ariaPosInSet: String(at + 1) });
  row.addEventListener("click", () => openFinding(finding.id));
  return row;
}

/**
 * @param {number} start
 * @param {number} end
 */
function newRows(start, end) {
  return shown.slice(start, end).map((finding, at) => drawRow(finding, start + at));
}

/**
 * Draws the rows from `start` up to `end` too. What is in view stays in view.
 * @param {number} start
 * @param {number} end
 */
function drawRows(start, end) {
  list.append(...newRows(firstDrawn + list.childElementCount, end));
  if (start >= firstDrawn || firstDrawn === 0) return;
  const [height, from] = [list.scrollHeight, Math.max(0, start)];
  list.prepend(...newRows(from, firstDrawn));
  list.scrollTop += list.scrollHeight - height;
  firstDrawn = from;
}

/**
 * Marks a finding's row and scrolls the list to it. Gives the row.
 * @param {Finding} finding One of `shown`.
 */
function markRow(finding) {
  const at = shown.indexOf(finding);
  // Far down a long list, every row above it would have to be drawn.
  if (at < firstDrawn - MAX_PRINTED || at > firstDrawn + list.childElementCount + MAX_PRINTED) {
    list.replaceChildren();
    firstDrawn = at;
  }
  drawRows(at - BATCH, at + BATCH);
  list.querySelector("[aria-selected=true]")?.setAttribute("aria-selected", "false");
  const row = byId(`row-${at}`);
  row.ariaSelected = "true";
  list.setAttribute("aria-activedescendant", row.id);
  list.scrollTop = Math.max(
    Math.min(list.scrollTop, row.offsetTop),
    row.offsetTop + row.offsetHeight - list.clientHeight,
  );
  return row;
}

/** @param {Finding} finding One of `shown`. */
function select(finding) {
  if (finding !== selected || !byId("detail").querySelector("h2")) drawDetail(finding, openFinding);
  selected = finding;
  return markRow(finding);
}

/** @param {string} text Stands in for a finding. */
function selectNothing(text) {
  list.querySelector("[aria-selected=true]")?.setAttribute("aria-selected", "false");
  list.removeAttribute("aria-activedescendant");
  byId("detail").replaceChildren(Object.assign(element("p", "empty", text), { role: "alert" }));
}

/** Draws the list, the bars and the chart again. The selection stays if it passes. */
function applyFilters() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = matching(words).filter((finding) => !userMenu.value || userMenu.value === finding.user);
  /** @type {(field: "severity" | "client") => (finding: Finding) => boolean} */
  const passes = (field) => (finding) => !chosen[field].size || chosen[field].has(finding[field]);
  shown = found.filter(passes("severity")).filter(passes("client")).toSorted(ORDERS[orderMenu.value]);

  const isFiltered = Boolean(words.length || userMenu.value || chosen.severity.size || chosen.client.size);
  byId("count").textContent =
    (isFiltered ? `${digits(shown.length)} of ` : "") + counted(scan.findings.length, "finding");
  byId("clear").hidden = !isFiltered;
  // A bar ignores its own field's filter, so that a second value can be added to it.
  barUpdates.severity?.(found.filter(passes("client")));
  barUpdates.client?.(found.filter(passes("severity")));
  drawChart(shown);
  list.replaceChildren();
  firstDrawn = 0;
  if (shown.length) select(selected && shown.includes(selected) ? selected : shown[0]);
  else selectNothing("No finding passes the filters.");
}

function clearFilters() {
  search.value = userMenu.value = "";
  Object.values(chosen).forEach((values) => values.clear());
  applyFilters();
}
