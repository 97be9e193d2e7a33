// The list of findings with its filters and keys. It starts the page.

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
/** @type {(() => void)[]} */
const barUpdates = [];
/** @type {Map<Finding, string>} */
const searchable = new Map();
/** @type {Finding[]} */
let shown = [];
let selected = -1;

/** @param {Finding} finding */
function textOf(finding) {
  let text = searchable.get(finding);
  if (text === undefined) {
    const { id, title, severity, client, root, session, user, workspace, outcome, rules, tags, destinations } = finding;
    const excerpts = finding.steps.flatMap((step) => step.evidence.map(([, excerpt]) => excerpt));
    const names = [id, title, severity, client, root, session, user, workspace, outcome, stamp(finding.time)];
    text = [...names, ...rules, ...tags, ...destinations, ...excerpts].join("\n").toLowerCase();
    searchable.set(finding, text);
  }
  return text;
}

/**
 * @param {Finding} finding
 * @param {number} at
 */
function drawRow(finding, at) {
  const project = finding.workspace?.split(/[/\\]/).findLast(Boolean);
  const names = [finding.user, finding.client, project].map((name) => name && element("bdi", "", name));
  const steps = finding.steps.length > 1 && element("span", "steps", `${finding.steps.length} steps`);
  const row = element(
    "div",
    `row ${finding.severity}`,
    element("p", "row-title", badge(finding.severity), element("b", "", finding.title)),
    element("code", "", finding.steps.at(-1)?.evidence[0]?.[1]),
    element("p", "row-facts", ...names, steps, element("time", "", stamp(finding.time).slice(0, 16))),
  );
  Object.assign(row, { id: `row-${at}`, role: "option", ariaSelected: "false" });
  Object.assign(row, { ariaSetSize: String(shown.length), ariaPosInSet: String(at + 1) });
  row.addEventListener("click", () => {
    select(at);
    if (matchMedia("(max-width: 900px)").matches) byId("detail").scrollIntoView();
  });
  return row;
}

/** @param {number} count */
function growTo(count) {
  const drawn = list.childElementCount;
  list.append(...shown.slice(drawn, count).map((finding, at) => drawRow(finding, drawn + at)));
}

/** @param {number} wanted */
function select(wanted) {
  if (!shown.length) return;
  list.children.item(selected)?.setAttribute("aria-selected", "false");
  selected = Math.max(0, Math.min(wanted, shown.length - 1));
  growTo(selected + BATCH);
  const row = byId(`row-${selected}`);
  row.ariaSelected = "true";
  list.setAttribute("aria-activedescendant", row.id);
  list.scrollTop = Math.max(
    Math.min(list.scrollTop, row.offsetTop),
    row.offsetTop + row.offsetHeight - list.clientHeight,
  );
  drawDetail(shown[selected], openFinding);
}

/** @param {string} id */
function openFinding(id) {
  const finding = findingsById.get(id);
  if (!finding) return;
  if (!shown.includes(finding)) clearFilters();
  // Far down a long list, every row above it would have to be drawn.
  if (shown.indexOf(finding) > MAX_PRINTED) {
    search.value = id;
    applyFilters();
  }
  select(shown.indexOf(finding));
  list.focus({ preventScroll: true });
  byId("detail").scrollIntoView();
}

function applyFilters() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  /** @param {Finding} finding */
  const passes = (finding) =>
    (!chosen.severity.size || chosen.severity.has(finding.severity)) &&
    (!chosen.client.size || chosen.client.has(finding.client)) &&
    (!userMenu.value || userMenu.value === finding.user) &&
    words.every((word) => textOf(finding).includes(word));
  shown = scan.findings.filter(passes).toSorted(ORDERS[orderMenu.value]);

  const isFiltered = Boolean(words.length || userMenu.value || chosen.severity.size || chosen.client.size);
  byId("count").textContent =
    (isFiltered ? `${digits(shown.length)} of ` : "") + counted(scan.findings.length, "finding");
  byId("clear").hidden = !isFiltered;
  barUpdates.forEach((update) => update());
  drawChart(shown);
  list.replaceChildren();
  list.removeAttribute("aria-activedescendant");
  byId("detail").replaceChildren(element("p", "empty", "No finding passes the filters."));
  select(0);
}

function clearFilters() {
  search.value = userMenu.value = "";
  Object.values(chosen).forEach((values) => values.clear());
  applyFilters();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  /** @type {Record<string, number | undefined>} */
  const moves = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: 10,
    PageUp: -10,
    j: 1,
    k: -1,
    Home: -selected,
    End: MAX_PRINTED,
  };
  const move = moves[event.key];
  if (event.target === search) {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    list.focus();
  } else if (event.key === "/") {
    search.focus();
  } else if (event.target === list && move !== undefined) {
    select(selected + move);
  } else {
    return;
  }
  event.preventDefault();
}

function listen() {
  byId("filters").addEventListener("input", applyFilters);
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("clear").addEventListener("click", () => {
    clearFilters();
    search.focus();
  });
  list.addEventListener("scroll", () => {
    if (list.scrollHeight - list.scrollTop < 3 * list.clientHeight) growTo(list.childElementCount + BATCH);
  });
  addEventListener("keydown", onKey);
  addEventListener("hashchange", () => openFinding(location.hash.slice(1)));
  addEventListener("beforeprint", () => {
    growTo(MAX_PRINTED);
    const unprinted = shown.length - list.childElementCount;
    list.dataset.rest = unprinted ? `And ${digits(unprinted)} more. Filter the list to print those.` : "";
  });
}

/** @param {"client" | "user"} field */
function distinct(field) {
  return [...new Set(scan.findings.flatMap((finding) => finding[field] ?? []))].toSorted();
}

function start() {
  byId("theme").addEventListener("click", () => {
    const { dataset } = document.documentElement;
    const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = isDark ? "light" : "dark";
  });
  drawHeadline();
  if (!scan.findings.length) {
    byId("summary").hidden = byId("work").hidden = true;
    return;
  }
  barUpdates.push(drawBars("severity", SEVERITIES, chosen.severity, applyFilters));
  barUpdates.push(drawBars("client", distinct("client"), chosen.client, applyFilters));
  userMenu.append(new Option("All users", ""));
  for (const name of distinct("user")) userMenu.appendChild(element("option", "", name)).value = name;
  listen();
  applyFilters();
  openFinding(location.hash.slice(1));
}

start();
