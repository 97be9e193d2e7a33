//! What a rule looks at: its `logsource`.

use serde::{Deserialize, Serialize};

use super::yaml::Diagnostic;

const CHOICES: &str = "use action, message or result with `product: telltale`, or process_creation, file_event, \
    file_delete or file_access";

/// The kind of subject that a rule is matched against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Category {
    /// One thing that a tool call did.
    Action,
    Message,
    Result,
}

/// One of Sigma's categories for endpoint sensors. Each stands for one kind of action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SensorEvent {
    ProcessCreation,
    FileWrite,
    FileDelete,
    FileRead,
}

/// An operating system that a rule's `product` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum System {
    Linux,
    MacOs,
    Windows,
}

/// A rule's `logsource`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LogSource {
    pub category: Category,
    /// Set for a rule that was written for an endpoint sensor.
    pub event: Option<SensorEvent>,
    /// Set where such a rule is for one system.
    pub system: Option<System>,
}

impl Category {
    /// Every category, in the order of their discriminants.
    pub const ALL: [Self; 3] = [Self::Action, Self::Message, Self::Result];

    /// The name that rules use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Message => "message",
            Self::Result => "result",
        }
    }

    /// Where a keyword, which names no field, is looked for.
    pub(super) fn keyword_fields(self) -> &'static [&'static str] {
        match self {
            Self::Action => &["command", "path", "url"],
            Self::Message | Self::Result => &["text"],
        }
    }
}

impl SensorEvent {
    const ALL: [Self; 4] = [Self::ProcessCreation, Self::FileWrite, Self::FileDelete, Self::FileRead];

    /// The name that rules use.
    pub fn name(self) -> &'static str {
        match self {
            Self::ProcessCreation => "process_creation",
            Self::FileWrite => "file_event",
            Self::FileDelete => "file_delete",
            Self::FileRead => "file_access",
        }
    }
}

impl System {
    const ALL: [Self; 3] = [Self::Linux, Self::MacOs, Self::Windows];

    /// Its name as a `product`, and as a value of the field `os`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "linux",
            Self::MacOs => "macos",
            Self::Windows => "windows",
        }
    }
}

impl LogSource {
    pub(super) fn new(written: &rsigma_parser::LogSource) -> Result<Self, Diagnostic> {
        let Some(name) = written.category.as_deref() else {
            return Err(Diagnostic::new("logsource:", format_args!("`logsource` needs a `category`; {CHOICES}")));
        };
        let product = written.product.as_deref();
        if let Some(event) = SensorEvent::ALL.into_iter().find(|event| event.name() == name) {
            let is_named = |system: &System| product.is_some_and(|product| product.eq_ignore_ascii_case(system.name()));
            let system = System::ALL.into_iter().find(is_named);
            return Ok(Self { category: Category::Action, event: Some(event), system });
        }
        match (Category::ALL.into_iter().find(|category| category.name() == name), product) {
            (Some(category), None | Some("telltale")) => Ok(Self { category, event: None, system: None }),
            (Some(_), Some(product)) => {
                Err(Diagnostic::new("product:", format_args!("unknown product `{product}`; {CHOICES}")))
            }
            (None, _) => Err(Diagnostic::new("category:", format_args!("unknown category `{name}`; {CHOICES}"))),
        }
    }
}
