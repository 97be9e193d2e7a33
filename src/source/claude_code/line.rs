//! The fields of a line, found in one pass. Most lines lack most of them, and looking each up by itself makes a whole
//! scan take 7% more processor time.

use crate::parse::json::Json;

/// The fields that the parser reads. Each may be missing.
#[derive(Default)]
pub struct Line<'a> {
    pub kind: Json<'a>,
    pub message: Json<'a>,
    pub cwd: Json<'a>,
    pub uuid: Json<'a>,
    pub permission_mode: Json<'a>,
    pub agent_id: Json<'a>,
    pub is_sidechain: Json<'a>,
    pub session_id: Json<'a>,
    pub request_session_id: Json<'a>,
    pub forked_from: Json<'a>,
    pub is_meta: Json<'a>,
    pub is_summary: Json<'a>,
    pub prompt_source: Json<'a>,
    pub origin: Json<'a>,
    pub row_source: Json<'a>,
    pub decision: Json<'a>,
    pub denial_kind: Json<'a>,
    pub denied_by_person: Json<'a>,
    pub tool_result: Json<'a>,
    pub data: Json<'a>,
    pub attachment: Json<'a>,
    pub timestamp: Json<'a>,
}

impl<'a> Line<'a> {
    /// Picks the fields out of a line.
    pub fn new(record: Json<'a>) -> Self {
        let mut line = Self::default();
        record.each_field(|key, value| match key {
            b"type" => line.kind = value,
            b"message" => line.message = value,
            b"cwd" => line.cwd = value,
            b"uuid" => line.uuid = value,
            b"permissionMode" => line.permission_mode = value,
            b"agentId" => line.agent_id = value,
            b"isSidechain" => line.is_sidechain = value,
            b"sessionId" => line.session_id = value,
            b"requestSessionId" => line.request_session_id = value,
            b"forkedFrom" => line.forked_from = value,
            b"isMeta" => line.is_meta = value,
            b"isCompactSummary" => line.is_summary = value,
            b"promptSource" => line.prompt_source = value,
            b"origin" => line.origin = value,
            b"rowSource" => line.row_source = value,
            b"permissionDecision" => line.decision = value,
            b"toolDenialKind" => line.denial_kind = value,
            b"toolDenialByPerson" => line.denied_by_person = value,
            b"toolUseResult" => line.tool_result = value,
            b"data" => line.data = value,
            b"attachment" => line.attachment = value,
            b"timestamp" => line.timestamp = value,
            _ => {}
        });
        line
    }
}
