// Makes reports with the built program, and opens them in headless Chromium.

import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

const project = resolve(import.meta.dirname, "../..");
const telltale = resolve(process.env.TELLTALE ?? join(project, "target/debug/telltale"));
const scratch = mkdtempSync(join(tmpdir(), "telltale-page-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

export const DEMO_HOME = join(project, "fixtures/home");

export function launch() {
  const executablePath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  if (!executablePath) throw new Error("chromium is not on PATH");
  const quiet = ["gpu", "quic", "background-networking", "component-update", "sync"].map((name) => `--disable-${name}`);
  // Chromium refuses to start as root with its sandbox on.
  return chromium.launch({
    executablePath,
    args: [...quiet, "--no-first-run"],
    chromiumSandbox: process.getuid?.() !== 0,
  });
}

/**
 * The address of the report on `folder`.
 * @param {string} folder
 */
export function report(folder) {
  const page = join(mkdtempSync(join(scratch, "report-")), "report.html");
  execFileSync(telltale, ["scan", folder, "--html", page], { env: { HOME: scratch }, stdio: "ignore" });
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
      { role: "user", content: [{ type: "tool_result", tool_use_id: `toolu_made_up_${at}`, content }] },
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
