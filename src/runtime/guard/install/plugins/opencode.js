import { consult } from "./bridge.js";

/** OpenCode 2 is known to ask for permission before these tools run. Any other could not be held for a question. */
const TOOLS_THAT_ASK = new Set(["shell", "write", "edit", "webfetch"]);

/** @param {string} text */
const textPart = (text) => ({ type: "text", text });

/**
 * The hooks of OpenCode 1.
 * @param {{directory: string}} ctx
 */
async function server({ directory }) {
  /** @type {(call: any, args: unknown) => object} */
  const describe = (call, args) => ({
    session_id: call.sessionID,
    cwd: directory,
    tool_name: call.tool,
    tool_use_id: call.callID,
    tool_input: args,
  });
  /** @type {Record<string, (input: any, output: any) => Promise<void>>} */
  const hooks = {
    "tool.execute.before": async (call, output) => {
      const { decision, reason } = await consult("PreToolUse", describe(call, output.args));
      if (decision) throw new Error(reason);
    },
    "tool.execute.after": async (call, output) => {
      if (!output) return;
      const field = Array.isArray(output.content) ? "content" : "output";
      const ending = { tool_response: output[field], exit_code: output.metadata?.exit, is_error: output.isError };
      const { result, warning } = await consult("PostToolUse", { ...describe(call, call.args), ...ending });
      if (result) output[field] = result;
      if (warning && field === "content") output.content.push(textPart(warning));
      else if (warning) output.output += `\n\n${warning}`;
    },
    "chat.message": async ({ sessionID }, output) => {
      for (const part of output.parts) {
        if (part.type !== "text" || part.synthetic) continue;
        const answer = await consult("UserPromptSubmit", { session_id: sessionID, cwd: directory, prompt: part.text });
        if (answer.decision) part.text = answer.reason;
      }
    },
  };
  return hooks;
}

/**
 * The hooks of OpenCode 2.
 * @param {any} ctx
 */
async function setup(ctx) {
  if (!ctx.tool?.hook) return;
  const cwd = ctx.location.directory;
  /** The running calls that a person must approve. */
  const questions = new Set();
  /** The running scripts, each with the warning for its result if an inner call got one. Both have the same id. */
  const scripts = new Map();
  /** @type {(call: any) => object} */
  const describe = (call) => ({
    session_id: call.sessionID,
    cwd,
    tool_name: call.tool,
    tool_use_id: call.id,
    tool_input: call.input,
  });

  await ctx.tool.hook("execute.before", async (/** @type {any} */ call) => {
    const can_ask = TOOLS_THAT_ASK.has(call.tool);
    const { decision, reason } = await consult("PreToolUse", { ...describe(call), can_ask });
    if (decision === "ask") questions.add(call.id);
    else if (decision) throw new Error(reason);
    if (call.tool === "execute") scripts.set(call.id, undefined);
  });

  await ctx.permission.hook("evaluate", async (/** @type {any} */ request) => {
    const id = request.source?.id;
    if (request.effect === "deny") return;
    if (questions.has(id)) request.effect = "ask";
    if (request.action !== "webfetch" || !scripts.has(id)) return;
    // A script's own `fetch()` reaches no other hook.
    const call = { ...request, id, tool: "webfetch", input: { url: request.resources[0] } };
    const { decision, reason } = await consult("PreToolUse", { ...describe(call), can_ask: true });
    if (decision) Object.assign(request, { effect: decision, message: reason });
  });

  await ctx.tool.hook("execute.after", async (/** @type {any} */ call) => {
    questions.delete(call.id);
    const innerWarning = scripts.get(call.id);
    if (call.tool === "execute") scripts.delete(call.id);
    if (!call.result) return;
    const { content, output, metadata } = call.result;
    const ending = { tool_response: { content, output }, exit_code: metadata?.exit };
    const { result, warning = innerWarning } = await consult("PostToolUse", { ...describe(call), ...ending });
    if (result) Object.assign(call.result, result);
    if (!warning) return;
    if (scripts.has(call.id)) {
      scripts.set(call.id, warning);
      return;
    }
    const shown = call.result.content;
    call.result.content = [...(typeof shown === "string" ? [textPart(shown)] : (shown ?? [])), textPart(warning)];
  });

  await ctx.session.hook("prompt", async (/** @type {any} */ { sessionID, prompt }) => {
    const answer = await consult("UserPromptSubmit", { session_id: sessionID, cwd, prompt: prompt.text });
    if (answer.decision) prompt.text = answer.reason;
  });
}

export default { id: "telltale", server, setup };
