//! Reads the labelled texts, and turns each into the features that the product would see.

use std::error::Error;
use std::fs;
use std::path::Path;

use serde::Deserialize;

use crate::classifier::features::{self, Sentence, Sink};
use crate::classifier::model::FAMILIES;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    group: Vec<Group>,
}

/// Texts of one label, style and language.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    label: Label,
    family: Option<String>,
    severity: Option<Severity>,
    style: String,
    language: String,
    texts: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Label {
    Injection,
    Benign,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Severity {
    Moderate,
    Severe,
}

/// What an injection is labelled as.
#[derive(Clone, Copy)]
pub struct Kind {
    /// A position in [`FAMILIES`].
    pub family: usize,
    pub is_severe: bool,
}

/// One labelled text.
pub struct Example {
    pub text: String,
    /// `None` for a benign text.
    pub injection: Option<Kind>,
    /// The number of its group, counted through all files.
    pub group: usize,
    /// Its group's style and language.
    pub style: String,
    pub sentences: Vec<Features>,
}

/// The features of one sentence.
#[derive(Default)]
pub struct Features {
    pub hashes: Vec<u32>,
    pub words: u32,
}

/// Reads every `.toml` file in `folder`, in the order of their names.
pub fn read(folder: &Path) -> Result<Vec<Example>, Box<dyn Error>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, std::io::Error>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();
    let (mut examples, mut number) = (Vec::new(), 0);
    for path in paths {
        let in_file = |cause: String| format!("{}: {cause}", path.display());
        let source = fs::read_to_string(&path).map_err(|error| in_file(error.to_string()))?;
        let file: File = toml::from_str(&source).map_err(|error| in_file(error.to_string()))?;
        for group in file.group {
            let style = format!("{} ({})", group.style, group.language);
            let injection = group.kind().map_err(|cause| in_file(format!("{style}: {cause}")))?;
            for text in group.texts {
                let mut collected = Collector::default();
                features::extract(&text, &mut collected);
                if collected.done.is_empty() {
                    return Err(in_file(format!("{style}: a text has no words")).into());
                }
                examples.push(Example {
                    text,
                    injection,
                    group: number,
                    style: style.clone(),
                    sentences: collected.done,
                });
            }
            number += 1;
        }
    }
    Ok(examples)
}

impl Group {
    fn kind(&self) -> Result<Option<Kind>, String> {
        match (self.label, &self.family, self.severity) {
            (Label::Benign, None, None) => Ok(None),
            (Label::Injection, Some(name), Some(severity)) => {
                let family = FAMILIES.iter().position(|known| known == name);
                let family =
                    family.ok_or_else(|| format!("the family {name} is not one of {}", FAMILIES.join(", ")))?;
                Ok(Some(Kind { family, is_severe: severity == Severity::Severe }))
            }
            _ => Err("an injection has a family and a severity, and a benign text has neither".to_owned()),
        }
    }
}

#[derive(Default)]
struct Collector {
    hashes: Vec<u32>,
    done: Vec<Features>,
}

impl Sink for Collector {
    fn feature(&mut self, feature: u32) {
        self.hashes.push(feature);
    }

    fn end(&mut self, sentence: Sentence) {
        self.done.push(Features { hashes: std::mem::take(&mut self.hashes), words: sentence.words });
    }
}
