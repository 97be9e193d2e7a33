// Builds elements. Every string becomes a text node, so nothing from a transcript can be markup or a link.
"use strict";

/** @type {Severity[]} */
const SEVERITIES = ["critical", "high", "medium", "low", "informational"];

/** A mask that the redactor wrote, or a character that would hide or reorder text. */
const SPECIAL =
  /(\[REDACTED:[\w-]+(?::[^\]\p{C}]{0,16})?\]|(?![\n\t])[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}])/u;

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @type {Scan} */
const scan = JSON.parse(byId("data").textContent);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string | false | undefined)} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  for (const child of children) {
    if (child) made.append(...(typeof child === "string" ? visible(child) : [child]));
  }
  return made;
}

/** @param {string} text */
function visible(text) {
  return text
    .replaceAll("\r\n", "\n")
    .split(SPECIAL)
    .map((part, at) => {
      if (at % 2 === 0) return part;
      const [span, isMask] = [document.createElement("span"), part.startsWith("[")];
      span.className = isMask ? "mask" : "invisible";
      span.textContent = isMask ? part : `U+${part.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;
      return span;
    });
}

/**
 * @param {string} className
 * @param {() => void} act
 * @param {...(Node | string)} children
 */
function button(className, act, ...children) {
  const made = element("button", className, ...children);
  made.type = "button";
  made.addEventListener("click", act);
  return made;
}

/** @param {Severity} severity */
function badge(severity) {
  return element("span", `badge ${severity}`, severity === "informational" ? "info" : severity);
}

/** @param {number} count */
function digits(count) {
  return count.toLocaleString("en");
}

/**
 * @param {number} count
 * @param {string} noun
 */
function counted(count, noun) {
  return `${digits(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * `2026-03-01 14:30:00`, in UTC.
 * @param {number | string} time
 */
function stamp(time) {
  return new Date(time).toISOString().slice(0, 19).replace("T", " ");
}

/** @param {string} text */
function inline(text) {
  return text
    .replace(/\s+/g, " ")
    .split("`")
    .map((part, at) => (at % 2 ? element("code", "", part) : part));
}

/**
 * The little Markdown that playbooks use: headings, lists, paragraphs and code.
 * @param {string} page
 */
function markdown(page) {
  return page.split(/\n\s*\n|\n(?=#)|(?<=^#.*)\n/m).map((block) => {
    const [, hashes, title] = /^(#+) (.*)/.exec(block.trim()) ?? [];
    if (hashes) return element(hashes === "#" ? "h4" : "h5", "", title);
    const [lead, ...items] = block.split(/^(?:[-*]|\d+\.) /m);
    if (lead.trim()) return element("p", "", ...inline(block));
    return element("ul", "", ...items.map((item) => element("li", "", ...inline(item))));
  });
}
