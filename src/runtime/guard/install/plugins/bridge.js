import { spawn } from "node:child_process";

// `telltale guard install` fills in these two lines.
const COMMAND = ["telltale", "guard", "hook"];
const FAILS_CLOSED = false;

const TIMEOUT_MS = 30_000;
const NOT_RUN = "Telltale: the guard did not run, so this call could not be checked.";

/**
 * @typedef {object} Answer
 * @property {"deny" | "ask" | "block"} [decision]
 * @property {string} [reason]
 * @property {any} [result] The result with its credentials masked.
 * @property {string} [warning] A note for the model about the result.
 */

/**
 * @param {object} input
 * @returns {Promise<string>} What the guard printed.
 */
function run(input) {
  return new Promise((resolve, reject) => {
    const [program, ...args] = COMMAND;
    const child = spawn(program, args, { stdio: ["pipe", "pipe", "ignore"], windowsHide: true });
    const timer = setTimeout(() => child.kill("SIGKILL"), TIMEOUT_MS);
    let printed = "";
    child.stdout.setEncoding("utf8").on("data", (text) => (printed += text));
    child.on("error", (error) => {
      clearTimeout(timer);
      reject(error);
    });
    child.on("close", (status) => {
      clearTimeout(timer);
      if (status === 0) resolve(printed);
      else reject(new Error(`the guard ended with status ${status}`));
    });
    // A guard that exits early closes its input. Its exit status then says what happened.
    child.stdin.on("error", () => {});
    child.stdin.end(JSON.stringify(input));
  });
}

/**
 * Asks the guard. It never throws, because the client would take that for a denial.
 * @param {"PreToolUse" | "PostToolUse" | "UserPromptSubmit"} event
 * @param {object} fields
 * @returns {Promise<Answer>}
 */
export async function consult(event, fields) {
  try {
    const printed = await run({ hook_event_name: event, ...fields });
    return printed.trim() ? JSON.parse(printed) : {};
  } catch {
    if (event !== "PreToolUse") return {};
    if (FAILS_CLOSED) return { decision: "deny", reason: NOT_RUN };
    console.error(NOT_RUN);
    return {};
  }
}
