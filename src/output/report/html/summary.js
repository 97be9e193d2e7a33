// The top of the page: the headline, and the findings by severity, time and client.

const HOUR = 3_600_000;
/** The lengths that a column of the chart can have. */
const PERIODS = [1 / 60, 1 / 6, 1, 3, 6, 24, 72, 168, 720, 8760].map((hours) => Math.round(hours * HOUR));
const MAX_COLUMNS = 60;
const FEWEST_COLUMNS = 12;

function drawHeadline() {
  const { findings, coverage } = scan;
  const urgent = incidents.filter(([worst]) => worst.score >= 70).length;
  const total = `${counted(findings.length + scan.left_out, "finding")} in ${counted(incidents.length, "incident")}`;
  // Only a report that covers everything may reassure.
  const isWhole = !scan.warning && !scan.narrowing;
  const calm = isWhole ? "none above medium" : "none above medium in what this page covers";
  const tone = urgent ? findings[0].severity : isWhole ? "good" : "medium";
  if (findings.length) byId("headline").append(`${total}: `);
  const verdict = findings.length ? (urgent ? `${digits(urgent)} to investigate` : calm) : scan.no_findings;
  byId("headline").append(element("span", tone, verdict));
  byId("read").append(scan.read);
  byId("origin").append(element("bdi", "", scan.scanned.join(", ")), `${stamp(scan.created).slice(0, 16)} UTC`);
  byId("footer").append(
    `Telltale ${scan.version}, ${counted(scan.rule_count, "rule")}. Secrets are masked. This page loads nothing.`,
  );

  if (scan.left_out) {
    const text = `The ${digits(scan.left_out)} least severe findings are left out. scan --json has them all.`;
    byId("notices").append(element("p", "notice", text));
  }
  if (scan.warning) {
    const more = coverage.problem_count - coverage.problems.length;
    const lines = [...coverage.problems, ...(more ? [`and ${digits(more)} more; scan --json has them all`] : [])];
    const problems = element("ul", "", ...lines.map((problem) => element("li", "", problem)));
    const hint = element("p", "", ...inline(coverage.hint ?? ""));
    byId("notices").append(element("div", "notice", element("b", "", scan.warning), problems, hint));
  }
  if (scan.narrowing) byId("notices").append(element("p", "notice", element("b", "", scan.narrowing)));
}

/**
 * How many of the findings have each severity.
 * @param {Finding[]} findings
 */
function tally(findings) {
  const counts = SEVERITIES.map(() => 0);
  for (const finding of findings) counts[SEVERITIES.indexOf(finding.severity)] += 1;
  return counts;
}

/**
 * A bar in the colours of its findings, as long as their share of `most`.
 * @param {Finding[]} findings
 * @param {number} most
 */
function stack(findings, most) {
  const bar = element("span", "stack");
  bar.style.setProperty("--share", `${(100 * findings.length) / Math.max(most, 1)}%`);
  tally(findings).forEach((count, at) => {
    if (count) bar.appendChild(element("span", SEVERITIES[at])).style.flexGrow = String(count);
  });
  return bar;
}

/**
 * One bar for each value of a field. Pressing a bar filters by it. Gives the function that sets the bars' lengths.
 * @param {"severity" | "client"} field
 * @param {string[]} values
 * @param {Set<string>} chosen
 * @param {() => void} changed
 */
function drawBars(field, values, chosen, changed) {
  const bars = values.map((value) => {
    const toggle = () => {
      if (!chosen.delete(value)) chosen.add(value);
      changed();
    };
    const [track, count] = [element("span", "track"), element("b", "")];
    return { value, track, count, bar: button("bar", toggle, element("span", "name", value), track, count) };
  });
  byId(`by-${field}`).append(...bars.map(({ bar }) => bar));
  /** @param {Finding[]} findings Those that pass every filter but this field's. */
  return (findings) => {
    const groups = values.map((value) => findings.filter((finding) => finding[field] === value));
    const most = Math.max(...groups.map((group) => group.length));
    bars.forEach(({ value, track, count, bar }, at) => {
      track.replaceChildren(stack(groups[at], most));
      count.textContent = digits(groups[at].length);
      bar.disabled = groups[at].length === 0 && !chosen.has(value);
      bar.setAttribute("aria-pressed", String(chosen.has(value)));
    });
  };
}

/**
 * The axis is that of the whole scan, so that it stays still while the filters change.
 * @param {Finding[]} shown
 */
function drawChart(shown) {
  const times = scan.findings.map((finding) => finding.time);
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const period = PERIODS.find((length) => (last - first) / length < MAX_COLUMNS) ?? (last - first) / MAX_COLUMNS;
  const needed = Math.floor(last / period) - Math.floor(first / period) + 1;
  const start = Math.floor(first / period) - Math.max(0, Math.floor((FEWEST_COLUMNS - needed) / 2));
  /** @type {Finding[][]} */
  const columns = Array.from({ length: Math.max(needed, FEWEST_COLUMNS) }, () => []);
  for (const finding of shown) columns[Math.floor(finding.time / period) - start].push(finding);

  const most = Math.max(...columns.map((column) => column.length));
  /** @param {number} at */
  const label = (at) => stamp((start + at) * period).slice(0, period < 24 * HOUR ? 16 : 10);
  const plot = element("div", "plot", element("span", "peak", digits(most)));
  columns.forEach((findings, at) => {
    const column = plot.appendChild(element("span", "column", stack(findings, most)));
    column.title = `From ${label(at)}: ${counted(findings.length, "finding")}`;
  });
  const ticks = [0, Math.floor(columns.length / 2), columns.length].map(label);
  plot.role = "img";
  plot.ariaLabel = `${counted(shown.length, "finding")} between ${ticks[0]} and ${ticks[2]}`;
  byId("over-time").replaceChildren(plot, element("div", "axis", ...ticks.map((tick) => element("span", "", tick))));
}
