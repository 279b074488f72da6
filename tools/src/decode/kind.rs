//! The kinds of database that can be decoded, and the flag that names one.

/// The program that wrote a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Kind {
    /// Detect the kind from the keys and values
    Auto,
    /// Chromium's and Electron's Local Storage
    #[value(alias = "local-storage", alias = "localstorage")]
    LocalStorage,
    /// Chromium's and Electron's Session Storage
    #[value(alias = "session-storage", alias = "sessionstorage")]
    SessionStorage,
    /// Chromium's and Electron's IndexedDB
    #[value(name = "indexeddb")]
    IndexedDb,
    /// A Minecraft Bedrock world
    #[value(alias = "minecraft")]
    Bedrock,
    /// Bitcoin Core's or Litecoin's unspent transaction outputs
    #[value(alias = "bitcoin", alias = "litecoin")]
    Chainstate,
    /// Values that are JSON
    Json,
}

impl Kind {
    /// Whether its program keeps records for its own bookkeeping.
    pub fn has_metadata(self) -> bool {
        matches!(
            self,
            Self::LocalStorage | Self::SessionStorage | Self::IndexedDb | Self::Chainstate
        )
    }
}

/// The flag `--decode[=KIND]`.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct DecodeArgs {
    /// Show keys and values as the program that wrote them understands them. Without =KIND, the
    /// program is detected
    #[arg(id = "decode", long = "decode", value_enum, value_name = "KIND", ignore_case = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "auto")]
    pub kind: Option<Kind>,
}
