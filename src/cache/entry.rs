//! What the cache knows of a bucket's last answer for a key, and its form in the store.
//!
//! An object's own headers are stored under other names. The store would otherwise act on them: decode the body, judge
//! conditions its own way, serve it stale, or raise `max-age` to the zone's setting.

use std::time::Duration;

use http::HeaderMap;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE};

use crate::bucket::{Object, ReadStatus};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::time::millis;

const OWN: &str = "x-stored-";
const FACTS: &str = "x-entry";

#[derive(Clone)]
pub struct Entry {
    pub form: Form,
    /// Those of the whole object.
    pub headers: HeaderMap,
    /// The object's stored ETag. One that has no strong ETag gets a weak one of its own, which no other answer shares.
    pub version: String,
    /// When the bucket was last asked, and the `Age` that it gave then.
    pub asked: Duration,
    pub age: u32,
    pub is_copy: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// The bytes are the entry's own body.
    Whole,
    /// The bytes are in slices, of which any may be missing.
    Sliced,
    /// The bucket had no such key, and `X_MISS_TTL` says to remember that.
    Absent,
    /// The bucket's last answer was not one to keep. It stands in the place of an older one.
    Gone,
}

impl Entry {
    pub fn bare(form: Form, headers: HeaderMap, asked: Duration) -> Self {
        Self { form, headers, version: String::new(), asked, age: 0, is_copy: false }
    }

    /// `object` is all of one, or a part. Without its size, a cut body could not be told from a whole one.
    pub fn of<Body>(object: &Object<Body>, form: Form, asked: Duration, unique: u64) -> Option<Self> {
        let mut headers = object.headers.clone();
        headers.remove(CONTENT_RANGE);
        headers.set(CONTENT_LENGTH, &object.size()?.to_string());
        let version = object.stored_etag().map_or_else(|| format!("W/{unique}"), str::to_owned);
        Some(Self { form, headers, version, asked, age: object.age, is_copy: object.is_copy })
    }

    pub fn is_object(&self) -> bool {
        matches!(self.form, Form::Whole | Form::Sliced)
    }

    pub fn etag(&self) -> Option<&str> {
        Some(&*self.version).filter(|version| self.is_object() && !version.starts_with("W/"))
    }

    pub fn size(&self) -> u64 {
        self.headers.content_length().unwrap_or(0)
    }

    /// Without its bytes.
    pub fn object<Body>(&self) -> Object<Body> {
        Object { is_copy: self.is_copy, ..Object::new(ReadStatus::Whole, self.headers.clone(), None) }
    }

    pub fn wrap(&self) -> HeaderMap {
        let mut stored = header_map(self.headers.texts().map(|(name, value)| ([OWN, name].concat(), value)));
        let (form, is_copy) = (self.form as u8, u8::from(self.is_copy));
        stored.set(FACTS, &format!("{form} {} {} {is_copy} ={}", millis(self.asked), self.age, self.version));
        stored
    }

    /// `None` if these are not an entry's.
    pub fn open(stored: &HeaderMap) -> Option<Self> {
        let (numbers, version) = stored.text(FACTS)?.split_once(" =")?;
        let mut numbers = numbers.split(' ').map(|number| number.parse::<u64>().ok());
        Some(Self {
            form: *[Form::Whole, Form::Sliced, Form::Absent, Form::Gone]
                .get(usize::try_from(numbers.next()??).ok()?)?,
            asked: Duration::from_millis(numbers.next()??),
            age: numbers.next()??.try_into().ok()?,
            is_copy: numbers.next()?? == 1,
            version: version.to_owned(),
            headers: header_map(stored.texts().filter_map(|(name, value)| Some((name.strip_prefix(OWN)?, value)))),
        })
    }
}
