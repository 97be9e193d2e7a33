//! The `policy` table.

use serde::{Deserialize, Serialize};

/// What an organisation allows its agents to use. An absent list allows everything, and an empty one nothing.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicySettings {
    pub clients: Option<Vec<String>>,
    pub models: Option<Vec<String>>,
    pub providers: Option<Vec<String>>,
    pub mcp_servers: Option<Vec<String>>,
    /// The guard denies a call that breaks the policy, which is otherwise only reported.
    pub enforce: bool,
}
