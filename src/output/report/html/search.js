// Finds findings by the text that the page shows for them.

/** @type {Map<Finding | Story, string>} */
const searchable = new Map();
/** @type {Map<Story, Map<string, Entry>>} */
const entriesByPlace = new Map();

/**
 * @param {Finding | Story} owner
 * @param {() => (string | undefined)[]} parts
 */
function searchText(owner, parts) {
  let text = searchable.get(owner);
  if (text === undefined) searchable.set(owner, (text = parts().join("\n").toLowerCase()));
  return text;
}

/** @param {Entry | undefined} entry */
function wordsOf(entry) {
  return [entry?.tool_name, entry?.text, entry?.result];
}

/**
 * @param {Story} story
 * @param {ChainStep} step
 */
function entryOf(story, step) {
  let places = entriesByPlace.get(story);
  if (!places) {
    entriesByPlace.set(story, (places = new Map()));
    for (const entry of story.entries) {
      places.set(`${entry.session_id} ${entry.entry_index}`, entry);
      places.set(`${entry.session_id} ${entry.result_entry_index}`, entry);
    }
  }
  return places.get(`${step.session} ${step.entry}`);
}

/** @param {Finding} finding */
function textOf(finding) {
  return searchText(finding, () => {
    const { id, title, severity, client, root, session, host, user, model, workspace, outcome, prompt, origin } =
      finding;
    const story = stories.get(`${client} ${root}`);
    const steps = finding.steps.flatMap((step) => [
      ...step.evidence.map(([, excerpt]) => excerpt),
      ...wordsOf(story && entryOf(story, step)),
    ]);
    const names = [id, title, severity, client, root, session, host, user, model, workspace, outcome, prompt];
    const about = [origin?.tool, origin?.target, finding.verdict, finding.reason, stamp(finding.time)];
    return [
      ...names,
      ...about,
      ...finding.rules,
      ...finding.tags,
      ...finding.destinations,
      ...toRotate([finding]),
      ...steps,
    ];
  });
}

/** @param {Finding} finding */
function surroundingsOf(finding) {
  const story = stories.get(`${finding.client} ${finding.root}`);
  if (!story) return "";
  return searchText(story, () => [...story.sessions.map(({ model }) => model), ...story.entries.flatMap(wordsOf)]);
}

/** @param {Finding} finding */
function guidanceOf({ advice, rules }) {
  return [advice, ...rules.map((id) => scan.rules[id]?.title)].join("\n").toLowerCase();
}

/**
 * The findings that hold all the words. If none does, those whose timeline or advice supplies the rest.
 * @param {string[]} words In lower case.
 */
function matching(words) {
  const own = scan.findings.filter((finding) => words.every((word) => textOf(finding).includes(word)));
  if (own.length) return own;
  return scan.findings.filter((finding) =>
    words.every((word) => [textOf, guidanceOf, surroundingsOf].some((text) => text(finding).includes(word))),
  );
}
