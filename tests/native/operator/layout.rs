//! How the buckets of one schedule lie to each other.

use serde_json::{Value, json};

/// A production key that a route fences off in the nested layout.
pub const FENCED: &str = "invoices/1";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Separate,
    /// The fallback's storage is also the mirror.
    Mirrored,
    /// The fallback is main under another host name.
    Aliased,
    /// The fallback is main's folder `prod/`, under another host name. Under the same one, the settings are refused.
    Nested,
}

/// The settings that the operator changes.
#[derive(Clone, Copy)]
pub struct Choices {
    /// The name of the fallback's storage, in the layouts in which it is not main's.
    pub fallback: &'static str,
    pub skips_fallback: bool,
}

impl Layout {
    /// Those that let a migration finish come more often.
    pub const ALL: [Self; 8] = [
        Self::Separate,
        Self::Separate,
        Self::Separate,
        Self::Separate,
        Self::Mirrored,
        Self::Mirrored,
        Self::Aliased,
        Self::Nested,
    ];

    pub fn shares_storage(self) -> bool {
        matches!(self, Self::Aliased | Self::Nested)
    }

    /// The bucket that holds a fallback's key, and its name there.
    pub fn place_of(self, key: &str, choices: Choices) -> (&'static str, String) {
        match self {
            Self::Separate | Self::Mirrored => (choices.fallback, key.to_owned()),
            Self::Aliased => ("main", key.to_owned()),
            Self::Nested => ("main", format!("prod/{key}")),
        }
    }

    /// The settings that both deployments have.
    pub fn shared_settings(self, choices: Choices) -> Value {
        let host = match self {
            Self::Separate | Self::Mirrored => choices.fallback,
            Self::Aliased | Self::Nested => "alias-main",
        };
        let mut settings = json!({ "READONLY_BUCKET_URL": format!("https://{host}.test/root"), "COPY_ON_READ": true });
        if self == Self::Nested {
            settings["READONLY_PREFIX"] = "prod".into();
            settings["ROUTES"] = json!([{ "prefix": "invoices/", "buckets": ["MAIN"] }]);
        }
        settings
    }

    /// The settings of the deployment that takes the writes.
    pub fn settings(self, choices: Choices) -> Value {
        let mut settings = self.shared_settings(choices);
        settings["S3_BUCKET_NAME"] = "fork".into();
        settings["SKIP_FALLBACK"] = choices.skips_fallback.into();
        if self == Self::Mirrored {
            settings["MIRROR_WRITES_TO"] = "OLD".into();
            settings["OLD_BUCKET_URL"] = settings["READONLY_BUCKET_URL"].clone();
            settings["OLD_ACCESS_KEY_ID"] = "writer".into();
            settings["OLD_SECRET_ACCESS_KEY"] = "secret".into();
        } else {
            settings["ALLOW_RESET"] = true.into();
        }
        settings
    }
}
