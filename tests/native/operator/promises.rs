//! The promises, judged from the buckets' contents and from a ledger of who wrote what. Nothing here asks the Worker
//! how two objects relate.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::super::fake::{Fake, Object};
use super::KEYS;
use super::actions::World;
use super::layout::{FENCED, Layout};

/// No two writes have the same bytes, so they identify a version wherever it is copied.
pub type Bytes = Vec<u8>;

#[derive(Clone, Copy, PartialEq)]
pub enum Author {
    /// The application that writes to a fallback's storage, which has this name.
    Production(&'static str),
    /// Anybody who writes to main.
    Client,
}

struct Version {
    key: String,
    author: Author,
    written: Duration,
}

#[derive(Default)]
pub struct Ledger {
    versions: BTreeMap<Bytes, Version>,
    /// The versions that some bucket held at the last look.
    left: BTreeSet<Bytes>,
    /// The versions that a client has overwritten or deleted, or whose removal the operator has agreed to.
    pub given_up: BTreeSet<Bytes>,
    /// What production has in each bucket, by stored name.
    pub production: BTreeMap<(&'static str, String), Bytes>,
    /// The keys whose acknowledged delete nothing has undone.
    pub deleted: BTreeSet<String>,
    /// When a client last deleted each key. That gives up the fallback's version of the time, even if an upload follows.
    pub deleted_at: BTreeMap<String, Duration>,
    /// When each key was last changed behind the Worker's back. An earlier verdict cannot know of that.
    pub changed_outside: BTreeMap<String, Duration>,
    pub waived: BTreeSet<String>,
    pub has_just_reset: bool,
}

impl Ledger {
    pub fn new_version(&mut self, key: &str, author: Author, written: Duration) -> Bytes {
        let bytes = format!("version {}", self.versions.len()).into_bytes();
        self.versions.insert(bytes.clone(), Version { key: key.to_owned(), author, written });
        bytes
    }

    pub fn give_up_uploads(&mut self) {
        let uploads = self.versions.iter().filter(|(_, version)| version.author == Author::Client);
        self.given_up.extend(uploads.map(|(bytes, _)| bytes.clone()));
    }

    /// Returns the versions that have vanished since the last call.
    pub fn note_what_is_left(&mut self, fake: &Fake) -> Vec<Bytes> {
        let held = |name| {
            fake.bucket(name, |bucket| bucket.objects.values().map(|object| object.bytes.clone()).collect::<Vec<_>>())
        };
        let left = ["main", "old", "new"]
            .into_iter()
            .flat_map(held)
            .filter(|bytes| self.versions.contains_key(bytes))
            .collect();
        // An upload that only the mirror has is the fallback's object from then on.
        let in_main = held("main");
        for bytes in held("old").into_iter().filter(|bytes| !in_main.contains(bytes)) {
            self.versions.entry(bytes).and_modify(|version| version.author = Author::Production("old"));
        }
        let before = std::mem::replace(&mut self.left, left);
        before.difference(&self.left).cloned().collect()
    }

    fn has_successor(&self, version: &Version) -> bool {
        let is_successor = |other: &Version| {
            other.key == version.key && other.author == version.author && other.written > version.written
        };
        version.author != Author::Client && self.left.iter().any(|bytes| is_successor(&self.versions[bytes]))
    }
}

type Breach = Result<(), String>;
type Suffices = fn(&World, &str) -> bool;

impl World {
    pub fn check(&mut self) -> Breach {
        self.no_fallback_is_written()?;
        self.no_delete_is_revived()?;
        self.nothing_fenced_is_served()?;
        self.no_last_copy_is_destroyed()?;
        self.a_reset_shows_the_fallback()?;
        self.the_verdicts_are_true()
    }

    /// Promise 1.
    fn no_fallback_is_written(&self) -> Breach {
        let mut production = self.ledger.production.iter().filter(|_| self.layout != Layout::Mirrored);
        match production.find(|((bucket, name), bytes)| self.site.fake.held(bucket, name).as_ref() != Some(bytes)) {
            Some(((bucket, name), _)) => Err(format!("production's {name} in {bucket} was written")),
            None => Ok(()),
        }
    }

    /// Promise 3. A copy that replaces an upload also breaks promise 7.
    fn no_delete_is_revived(&self) -> Breach {
        match self.ledger.deleted.iter().find(|key| self.site.fake.held("main", key).is_some()) {
            Some(key) => Err(format!("the delete of {key} was revived")),
            None => Ok(()),
        }
    }

    /// Promise 4.
    fn nothing_fenced_is_served(&self) -> Breach {
        let mut paths =
            [format!("/{FENCED}"), format!("/prod/{FENCED}")].into_iter().filter(|_| self.layout == Layout::Nested);
        paths.find(|path| self.site.get(path).status == 200).map_or(Ok(()), |path| Err(format!("{path} was served")))
    }

    /// Promise 7.
    fn no_last_copy_is_destroyed(&mut self) -> Breach {
        for bytes in self.ledger.note_what_is_left(&self.site.fake) {
            let version = &self.ledger.versions[&bytes];
            if !self.ledger.given_up.contains(&bytes) && !self.ledger.has_successor(version) {
                return Err(format!("the last copy of a version of {} was destroyed", version.key));
            }
        }
        Ok(())
    }

    /// A versioned main's own markers must not outlast a reset.
    fn a_reset_shows_the_fallback(&mut self) -> Breach {
        if !std::mem::take(&mut self.ledger.has_just_reset) || self.choices.skips_fallback {
            return Ok(());
        }
        for key in KEYS.into_iter().filter(|key| self.in_main(key).is_none() && !self.is_marked(key)) {
            if self.in_fallback(key).is_some()
                && self.site.send(http::Method::HEAD, &format!("/{key}"), &[]).status == 404
            {
                return Err(format!("{key} is still hidden after a reset"));
            }
        }
        Ok(())
    }

    /// Promise 6.
    fn the_verdicts_are_true(&mut self) -> Breach {
        let status = self.site.status();
        let checked_at = Duration::from_millis(status["checked_at"].as_u64().unwrap_or_default());
        let is_judged = |key: &&str| self.ledger.changed_outside.get(*key).is_none_or(|time| *time < checked_at);
        let keys: Vec<_> = KEYS.into_iter().filter(is_judged).collect();
        let verdicts: [(_, _, Suffices); 2] = [
            ("ready_to_cut_over", "ready", Self::main_suffices),
            ("ready_to_go_back", "ready to go back", Self::mirror_suffices),
        ];
        for (_, verdict, suffices) in verdicts.into_iter().filter(|(field, ..)| status[field] == true) {
            self.met.push(verdict);
            let lacking: Vec<_> = keys.iter().filter(|key| !suffices(self, key)).collect();
            for key in lacking {
                if !self.ledger.waived.contains(*key) {
                    return Err(format!("\"{verdict}\" is false for {key}: {status} {:?}", self.site.report()));
                }
                self.met.push("a waived key");
            }
        }
        Ok(())
    }

    /// Whether nothing that is wanted of this key would be lost with the fallback.
    fn main_suffices(&self, key: &str) -> bool {
        let Some(source) = self.in_fallback(key) else { return true };
        let written = self.ledger.versions[&source.bytes].written;
        let Some(held) = self.in_main(key) else {
            return self.is_marked(key) && self.ledger.deleted_at.get(key).is_some_and(|time| *time > written);
        };
        let version = &self.ledger.versions[&held.bytes];
        let is_denied =
            self.site.fake.bucket("main", |main| main.fails_reads.is_some_and(|(start, _)| key.starts_with(start)));
        match version.author {
            _ if self.layout == Layout::Aliased || is_denied => false,
            Author::Client => version.written >= written,
            Author::Production(_) => {
                held.bytes == source.bytes && held.metadata.get("cache-control") == source.metadata.get("cache-control")
            }
        }
    }

    /// Whether nothing that is wanted of this key would be lost with main.
    fn mirror_suffices(&self, key: &str) -> bool {
        let written = |object: Object| self.ledger.versions[&object.bytes].written;
        match (self.in_main(key), self.in_fallback(key)) {
            (None, mirrored) => mirrored.is_none() || !self.ledger.deleted.contains(key),
            (Some(_), None) => false,
            (Some(held), Some(mirrored)) => written(mirrored) >= written(held),
        }
    }

    pub fn is_marked(&self, key: &str) -> bool {
        self.site.fake.held("main", &format!(".fallback/deleted/{key}")).is_some()
    }

    fn in_main(&self, key: &str) -> Option<Object> {
        self.site.fake.bucket("main", |main| main.objects.get(key).cloned())
    }

    fn in_fallback(&self, key: &str) -> Option<Object> {
        let (bucket, name) = self.layout.place_of(key, self.choices);
        self.site.fake.bucket(bucket, |bucket| bucket.objects.get(&name).cloned())
    }
}
