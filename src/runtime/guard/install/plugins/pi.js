import { consult } from "./bridge.js";

/** @type {(ctx: any) => object} */
const describeSession = (ctx) => ({
  session_id: ctx.sessionManager.getSessionId(),
  transcript_path: ctx.sessionManager.getSessionFile(),
  cwd: ctx.cwd,
});

/** @type {(call: any, ctx: any) => object} */
const describe = (call, ctx) => ({
  ...describeSession(ctx),
  tool_name: call.toolName,
  tool_use_id: call.toolCallId,
  tool_input: call.input,
});

/** @param {{on: (name: string, handler: (event: any, ctx: any) => Promise<object | undefined>) => void}} pi */
export default function telltale(pi) {
  /** A script may print only a part of a result, so a warning also goes on the result of the script. */
  const scriptWarnings = new Map();

  pi.on("tool_call", async (call, ctx) => {
    const { decision, reason } = await consult("PreToolUse", { ...describe(call, ctx), can_ask: ctx.hasUI });
    if (decision !== "ask") return decision && { block: true, reason };
    if (await ctx.ui.confirm("Let this call run?", reason)) return undefined;
    return { block: true, reason: `Denied by user. ${reason}` };
  });

  pi.on("tool_result", async (call, ctx) => {
    const { content, structuredContent, isError } = call;
    const ending = { tool_response: { content, structuredContent }, is_error: isError };
    const { result, ...answer } = await consult("PostToolUse", { ...describe(call, ctx), ...ending });
    const warning = answer.warning ?? scriptWarnings.get(call.toolCallId);
    scriptWarnings.delete(call.toolCallId);
    if (warning && call.parentToolCallId) scriptWarnings.set(call.parentToolCallId, warning);
    if (!result && !warning) return undefined;
    const shown = result ?? ending.tool_response;
    return { ...shown, content: [...shown.content, ...(warning ? [{ type: "text", text: warning }] : [])] };
  });

  pi.on("input", async ({ text }, ctx) => {
    const { decision, reason } = await consult("UserPromptSubmit", { ...describeSession(ctx), prompt: text });
    if (!decision) return undefined;
    if (ctx.hasUI) ctx.ui.notify(reason, "warning");
    else console.error(reason);
    return { action: "handled" };
  });
}
