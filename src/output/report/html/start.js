// Ties the selection to the address and to the keys, and starts the page.

const narrowWindow = matchMedia("(max-width: 900px)");
/** Whether the present entry of the history was made by a key or a filter. A run of those takes only one entry. */
let isBrowsing = false;

/** @param {boolean} isPassing The selection moved by a key or a filter, and was not chosen outright. */
function updateAddress(isPassing) {
  if (selected && location.hash !== `#${selected.id}`) {
    history[isPassing && isBrowsing ? "replaceState" : "pushState"](null, "", `#${selected.id}`);
    isBrowsing = isPassing;
  }
  isBrowsing &&= isPassing;
}

/** Brings the start of the selected finding into view. In a narrow window it lies below the list. */
function revealDetail() {
  const target = narrowWindow.matches ? byId("detail") : byId("work");
  target.scrollIntoView();
  (narrowWindow.matches ? target : list).focus({ preventScroll: true });
}

/** @param {Finding} finding */
function showFinding(finding) {
  if (!shown.includes(finding)) clearFilters();
  select(finding);
  revealDetail();
}

/** @param {string} id */
function openFinding(id) {
  const finding = findingsById.get(id);
  if (!finding) return;
  showFinding(finding);
  updateAddress(false);
}

/** Shows the finding whose id, or the start of it, is in the address. */
function followAddress() {
  isBrowsing = false;
  const start = location.hash.slice(1).toLowerCase();
  if (!start) {
    if (shown.length) select(shown[0]);
    return;
  }
  const named = scan.findings.filter(({ id }) => id.startsWith(start));
  if (named.length === 1) return showFinding(named[0]);
  selected = undefined;
  selectNothing(
    named.length
      ? `${counted(named.length, "finding")} have an id that starts with ${start}. Give more of it.`
      : `No finding in this report has the id ${start}. It may be from another scan, or outside this one's filters.`,
  );
  revealDetail();
}

function onFilter() {
  const before = selected;
  applyFilters();
  if (selected !== before) updateAddress(true);
}

/** @param {number} distance */
function moveSelection(distance) {
  if (!shown.length) return;
  const from = selected ? shown.indexOf(selected) : -1;
  const row = select(shown[Math.max(0, Math.min(from + distance, shown.length - 1))]);
  if (!narrowWindow.matches) byId("work").scrollIntoView();
  row.scrollIntoView({ block: "nearest" });
  updateAddress(true);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  /** @type {Record<string, number | undefined>} */
  const moves = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, j: 1, k: -1, Home: -Infinity, End: Infinity };
  const move = moves[event.key];
  if (event.target === search) {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    list.focus();
  } else if (event.key === "/") {
    search.focus();
  } else if (event.target === list && move !== undefined) {
    moveSelection(move);
  } else if (event.target === list && event.key === "Enter" && selected && shown.length) {
    openFinding(selected.id);
  } else if (event.key === "Escape" && byId("detail").contains(document.activeElement)) {
    list.focus();
    moveSelection(0);
  } else {
    return;
  }
  event.preventDefault();
}

function listen() {
  byId("filters").addEventListener("input", (event) => {
    // Another order is asked for to see what comes first in it.
    if (event.target === orderMenu) selected = undefined;
    onFilter();
  });
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("clear").addEventListener("click", () => {
    clearFilters();
    list.focus({ preventScroll: true });
    if (selected) markRow(selected).scrollIntoView({ block: "nearest" });
  });
  list.addEventListener("scroll", () => {
    const [isNearStart, isNearEnd] = [list.scrollTop, list.scrollHeight - list.scrollTop].map(
      (distance) => distance < 3 * list.clientHeight,
    );
    drawRows(firstDrawn - (isNearStart ? BATCH : 0), firstDrawn + list.childElementCount + (isNearEnd ? BATCH : 0));
  });
  addEventListener("keydown", onKey);
  addEventListener("hashchange", followAddress);
  addEventListener("beforeprint", () => {
    drawRows(firstDrawn, firstDrawn + MAX_PRINTED);
    const unprinted = shown.length - list.childElementCount;
    list.dataset.rest = unprinted ? `And ${digits(unprinted)} more. Filter the list to print those.` : "";
  });
}

/** @param {"client" | "user"} field */
function distinct(field) {
  return [...new Set(scan.findings.flatMap((finding) => finding[field] ?? []))].toSorted();
}

function startPage() {
  byId("theme").addEventListener("click", () => {
    const { dataset } = document.documentElement;
    const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    dataset.theme = isDark ? "light" : "dark";
  });
  drawHeadline();
  if (!scan.findings.length) {
    byId("incidents").hidden = byId("summary").hidden = byId("work").hidden = true;
    return;
  }
  drawIncidents(openFinding, (words) => {
    clearFilters();
    search.value = words;
    onFilter();
    byId("work").scrollIntoView();
  });
  barUpdates.severity = drawBars("severity", SEVERITIES, chosen.severity, onFilter);
  barUpdates.client = drawBars("client", distinct("client"), chosen.client, onFilter);
  userMenu.append(new Option("All users", ""));
  for (const name of distinct("user")) userMenu.appendChild(element("option", "", name)).value = name;
  // The browser would put back the scroll position of another finding.
  history.scrollRestoration = "manual";
  listen();
  applyFilters();
  followAddress();
}

startPage();
