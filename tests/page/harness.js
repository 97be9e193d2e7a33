// Makes reports with the built program, and opens them in a headless browser.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { chromium, firefox } from "playwright-core";

const project = resolve(import.meta.dirname, "../..");
const telltale = resolve(process.env.TELLTALE ?? join(project, "target/debug/telltale"));
const scratch = mkdtempSync(join(tmpdir(), "telltale-page-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

export const DEMO_HOME = join(project, "fixtures/home");

export const IS_FIREFOX = process.env.BROWSER_NAME === "firefox";
export const REFUSAL = "The user doesn't want to proceed with this tool use. The tool use was rejected.";
export const START = Date.parse("2026-03-01T09:00:00Z");

export function launch() {
  const name = IS_FIREFOX ? "firefox-esr" : "chromium";
  const executablePath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!executablePath) throw new Error(`${name} is not on PATH`);
  // This channel drives a stock Firefox, through WebDriver BiDi. Playwright 1.66 needs a newer one than Debian has.
  if (IS_FIREFOX)
    return firefox.launch({ executablePath, channel: "moz-firefox", env: { ...process.env, HOME: scratch } });
  const quiet = ["gpu", "quic", "background-networking", "component-update", "sync"].map((part) => `--disable-${part}`);
  // Chromium refuses to start as root with its sandbox on.
  return chromium.launch({
    executablePath,
    args: [...quiet, "--no-first-run"],
    chromiumSandbox: process.getuid?.() !== 0,
  });
}

/**
 * Opens a report. The test fails if the page logs an error, shows a dialog or asks for anything.
 * @param {import("playwright-core").Browser} browser
 * @param {import("node:test").TestContext} context
 * @param {string} address
 */
export async function openReport(browser, context, address, width = 1440) {
  const page = await browser.newPage({ viewport: { width, height: 900 }, offline: !IS_FIREFOX });
  /** @type {string[]} */
  const troubles = [];
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("console", (message) => message.type() === "error" && troubles.push(message.text()));
  page.on("dialog", (dialog) => troubles.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.isNavigationRequest() || troubles.push(request.url()));
  context.after(() => page.close().then(() => assert.deepEqual(troubles, [])));
  await page.goto(address);
  return page;
}

/**
 * The address of the report on `folder`. A scan that could not read everything writes one too.
 * @param {string} folder
 * @param {...string} flags
 */
export function report(folder, ...flags) {
  const page = join(mkdtempSync(join(scratch, "report-")), "report.html");
  const { status } = spawnSync(telltale, ["scan", folder, "--html", page, ...flags], {
    env: { HOME: scratch },
    stdio: "ignore",
  });
  assert.ok(status === 0 || status === 3, `telltale ended with ${status}`);
  return pathToFileURL(page).href;
}

/**
 * A folder of homes with one Claude Code transcript for each session. The commands are only ever read as text.
 * @param {{ user: string, prompt: string, start: number, calls: [command: string, output: string][] }[]} sessions
 */
export function homesWith(sessions) {
  const homes = mkdtempSync(join(scratch, "homes-"));
  sessions.forEach(({ user, prompt, start, calls }, number) => {
    const sessionId = `${number.toString(16).padStart(8, "0")}-0000-4000-8000-000000000000`;
    const turns = calls.flatMap(([command, content], at) => [
      {
        role: "assistant",
        content: [{ type: "tool_use", id: `toolu_made_up_${at}`, name: "Bash", input: { command } }],
      },
      {
        role: "user",
        content: [{ type: "tool_result", tool_use_id: `toolu_made_up_${at}`, content, is_error: content === REFUSAL }],
      },
    ]);
    const lines = [{ role: "user", content: prompt }, ...turns].map((message, at) => {
      const [timestamp, uuid] = [new Date(start + at * 1000).toISOString(), `record-number-${at}`];
      return `${JSON.stringify({ type: message.role, message, uuid, timestamp, cwd: `/home/${user}/app`, sessionId })}\n`;
    });
    const folder = join(homes, user, ".claude/projects/app");
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, `${sessionId}.jsonl`), lines.join(""));
  });
  return homes;
}
