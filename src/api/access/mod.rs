//! The access model. `identify` says who a visitor is, `Config::audience` says who may read a key, and `may_read` puts the
//! two together. None of them does any I/O.

mod rate;
mod signature;
pub mod team;
pub mod token;

use std::time::Duration;

pub use rate::{check_rate, network_of};
pub use signature::{Signer, check_site, signer_of, signer_of_form, unsigned, warn_of_version_2};
use token::Grant;

use super::destination::Form;
use super::request_info::RequestInfo;
use crate::config::{Audience, Config};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;

pub enum Visitor<'a> {
    Stranger,
    /// Somebody whose browser has the cookie from `/.fallback/login`.
    TeamMember,
    Signer(Signer<'a>),
    TokenHolder(Grant<'a>),
}

/// Why a visitor may not read a key.
pub enum Refusal {
    /// Signing in would open it.
    NeedsSignIn,
    Denied(ApiError),
}

/// A signature or a token that is wrong is an error, even for a public file. An outdated cookie is only ignored.
pub fn identify<'a>(config: &'a Config, info: &'a RequestInfo, now: Duration) -> Result<Visitor<'a>, ApiError> {
    if let Form::Token(token) = info.to.form {
        return token::verify(config, info, token, now).map(Visitor::TokenHolder);
    }
    Ok(match signer_of(config, info, now)? {
        Some(signer) => Visitor::Signer(signer),
        None if team::is_member(config, &info.head.headers, now) => Visitor::TeamMember,
        None => Visitor::Stranger,
    })
}

/// Returns the key's audience, if the visitor may read the key on the request's site.
pub fn may_read(config: &Config, info: &RequestInfo, visitor: &Visitor, key: &Key) -> Result<Audience, Refusal> {
    let site = &info.to.site;
    let audience = config.audience(site, key);
    match visitor {
        Visitor::Signer(signer) => {
            check_site(config, signer.key, site)?;
            signer.check_scope(key.as_str())?;
        }
        Visitor::TokenHolder(grant) => grant.check(key)?,
        Visitor::Stranger | Visitor::TeamMember => admit(info, visitor, audience)?,
    }
    Ok(audience)
}

/// Fails unless the visitor belongs to the audience.
pub fn admit(info: &RequestInfo, visitor: &Visitor, audience: Audience) -> Result<(), Refusal> {
    match (visitor, audience) {
        (Visitor::Stranger, Audience::Team) => Err(Refusal::NeedsSignIn),
        (Visitor::Stranger | Visitor::TeamMember, Audience::Signed) => Err(unsigned(info).into()),
        _ => Ok(()),
    }
}

impl From<ApiError> for Refusal {
    fn from(error: ApiError) -> Self {
        Self::Denied(error)
    }
}
