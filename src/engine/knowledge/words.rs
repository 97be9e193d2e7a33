//! Lists of words, which the data files write as one string with spaces between them.

use foldhash::HashSet;
use serde::Deserialize;

use crate::util::multi_literal::{MIN_LITERAL_BYTES, MultiLiteral};

/// A set of words.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "String")]
pub struct Words(HashSet<Box<str>>);

impl From<String> for Words {
    fn from(text: String) -> Self {
        Self(text.split_whitespace().map(Box::from).collect())
    }
}

impl Words {
    pub fn contains(&self, word: &str) -> bool {
        self.0.contains(word)
    }

    /// Whether any of the words is a part of `text`.
    pub fn any_within(&self, text: &str) -> bool {
        self.iter().any(|word| word.len() <= text.len() && text.contains(word))
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|word| &**word)
    }
}

/// Words that are searched for in long texts, all in one pass. Case counts, and `+` stands for a space.
pub struct Marks {
    long: Vec<String>,
    /// Finds those of `long`, by their position there, in any case.
    search: MultiLiteral<usize>,
    short: Vec<String>,
}

impl Marks {
    pub(super) fn new(words: &Words) -> Self {
        let (long, short): (Vec<_>, Vec<_>) =
            words.iter().map(|word| word.replace('+', " ")).partition(|word| word.len() >= MIN_LITERAL_BYTES);
        Self { search: MultiLiteral::new(long.iter().cloned().zip(0..)), long, short }
    }

    /// Whether `text` holds any of the words.
    pub fn any_within(&self, text: &str) -> bool {
        let mut is_found =
            self.short.iter().any(|word| memchr::memmem::find(text.as_bytes(), word.as_bytes()).is_some());
        if !is_found {
            self.search.find(text, |at, word| is_found |= text[at..].starts_with(&self.long[word]));
        }
        is_found
    }
}

/// Declares the lists of the `[words]` table. `data/words.toml` says what each is for.
macro_rules! word_lists {
    ($($name:ident)*) => {
        /// The `[words]` table. The lists of all files add up.
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct WordLists {
            $(pub $name: Words,)*
        }

        impl WordLists {
            pub(super) fn extend(&mut self, more: Self) {
                $(self.$name.0.extend(more.$name.0);)*
            }
        }
    };
}

word_lists! {
    browser_profiles disposable filler generic_secret_words local_mcp_servers main_branches public_settings
    publishing_paths routine_programs routine_subcommands sample_folders security_services shared_folders
    top_level_domains credential_options everyday_words honours_dry_run honours_help mcp_name_affixes notable_programs
    destroy_verbs delete_verbs reset_verbs disable_verbs create_verbs change_verbs read_verbs data_nouns
    infrastructure_nouns record_nouns minor_nouns sdk_nouns reset_phrases teardown_phrases protection_nouns
    protection_phrases exposure_phrases public_principals switches place_options infrastructure_programs
    kubernetes_programs cloud_programs planners stateful_resources site_publishers public_folders
    public_variable_prefixes script_runners report_marks production shared_stages loopback connection_marks
    generated_folders build_folders generated_words generated_files source_folders authored_files data_files rewriters
    unsaved_work_marks stop_words kind_words managers gate_words redirect_words data_loss_warnings summarisers other_version_control migration_programs local_phrases
    document_endings identifier_keys detail_keys private_words private_stores public_servers public_words reporting_verbs
    package_managers install_verbs rentable_hosts script_marks text_options text_programs text_subcommands
}
