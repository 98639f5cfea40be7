//! What the pages that a server has sent show of its order. Nothing here does I/O.

use std::cmp::Ordering;

use crate::bucket::entry::{Entry, RawPage};
use crate::protocol::unicode::is_composed;

/// The order of a server that walks real directories, where `/` sorts lowest. It gives `a/b` before `a.txt`, and byte
/// order gives it after.
pub fn by_directory(a: &str, b: &str) -> Ordering {
    a.split('/').cmp(b.split('/'))
}

/// The order by which a page is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    Bytes,
    /// The server may sort `/` lowest, so both ends of the page must be checked.
    Directories,
    Other,
}

/// Consecutive pages of one listing, which was to start after some name.
#[derive(Default)]
pub struct Received<'a> {
    after: &'a str,
    /// The entries that come after `after` in byte order.
    pub entries: Vec<Entry>,
    pub token: Option<String>,
    /// S3 lists objects and folders apart, so the order of each is judged alone.
    objects: Sequence,
    folders: Sequence,
    /// Whether the server has sent a name that sorts before `after` in byte order. The next field is set if such a name
    /// sorts before `after` in directory order too.
    has_earlier_by_bytes: bool,
    has_earlier_by_both: bool,
    /// Whether some name spells an accented letter as two characters.
    pub has_decomposed_name: bool,
}

#[derive(Default)]
struct Sequence {
    first: Option<String>,
    last: Option<String>,
    greatest_by_bytes: Option<String>,
    greatest_by_directory: Option<String>,
    breaks_byte_order: bool,
    breaks_directory_order: bool,
}

impl<'a> Received<'a> {
    pub fn new(after: Option<&'a str>, token: Option<&str>) -> Self {
        let after = after.unwrap_or_default();
        Self { after, token: token.map(str::to_owned), has_decomposed_name: !is_composed(after), ..Self::default() }
    }

    /// Takes into account the order of some other keys that the same server has listed.
    pub fn learn_from(&mut self, sample: &RawPage) {
        let mut sequence = Sequence::default();
        sample.objects.iter().for_each(|object| sequence.add(&object.name));
        self.objects.breaks_byte_order |= sequence.breaks_byte_order;
        self.objects.breaks_directory_order |= sequence.breaks_directory_order;
    }

    pub fn add(&mut self, page: RawPage) {
        for object in page.objects {
            self.objects.add(&object.name);
            self.keep(object);
        }
        for folder in page.folders {
            self.folders.add(&folder.name);
            // The folder that holds `after` may be sent again, for the keys that it has left.
            if !self.after.starts_with(&folder.name) {
                self.keep(folder);
            }
        }
        self.token = page.token;
    }

    fn keep(&mut self, entry: Entry) {
        self.has_decomposed_name |= !is_composed(&entry.name);
        match entry.name.as_str().cmp(self.after) {
            Ordering::Greater => self.entries.push(entry),
            // Azure starts at the name itself.
            Ordering::Equal => {}
            Ordering::Less => {
                self.has_earlier_by_bytes = true;
                self.has_earlier_by_both |= by_directory(&entry.name, self.after).is_lt();
            }
        }
    }

    /// Returns the order that fits the names received so far. `promises_bytes` says that the provider documents byte
    /// order.
    pub fn reading(&self, promises_bytes: bool) -> Reading {
        let fits_bytes = !self.objects.breaks_byte_order && !self.folders.breaks_byte_order;
        // Only the objects can rule directories out, because a server may sort the folders of each page again.
        let fits_directories =
            !self.objects.breaks_directory_order && (fits_bytes || !self.folders.breaks_directory_order);
        match (fits_directories && !promises_bytes, fits_bytes) {
            (true, _) => Reading::Directories,
            (false, true) => Reading::Bytes,
            (false, false) => Reading::Other,
        }
    }

    /// Whether going on from a name would miss keys. That is so if the pages hold a name that an earlier page should
    /// have given. It is also so if their last name is not their greatest: after `a, B`, a server that ignores case goes
    /// on with `C`, which byte order has before `a`. `first_name` is the first of the whole listing, if that is known.
    pub fn shows_gap(&self, reading: Reading, first_name: Option<&str>) -> bool {
        // A server that cannot start after a name lists from the start again, which misses nothing.
        let has_restarted = first_name.is_some() && self.both().any(|sequence| sequence.first.as_deref() == first_name);
        match reading {
            Reading::Bytes => self.has_earlier_by_bytes && !has_restarted,
            Reading::Directories => self.has_earlier_by_both && !has_restarted,
            Reading::Other => {
                let ends_too_low =
                    self.token.is_some() && self.both().any(|sequence| sequence.last != sequence.greatest_by_bytes);
                self.has_earlier_by_bytes || ends_too_low
            }
        }
    }

    /// Objects and folders come in two lists, so a page with both does not show how the server sorts them together.
    pub fn is_mixed(&self) -> bool {
        self.both().all(|sequence| sequence.first.is_some())
    }

    /// The name up to which the server has listed.
    pub fn end(&self, reading: Reading) -> Option<&str> {
        if reading == Reading::Directories {
            self.both()
                .filter_map(|sequence| sequence.greatest_by_directory.as_deref())
                .max_by(|a, b| by_directory(a, b))
        } else {
            self.both().filter_map(|sequence| sequence.greatest_by_bytes.as_deref()).max()
        }
    }

    fn both(&self) -> impl Iterator<Item = &Sequence> {
        [&self.objects, &self.folders].into_iter()
    }
}

impl Sequence {
    fn add(&mut self, name: &str) {
        let owned = || Some(name.to_owned());
        match self.last.replace(name.to_owned()) {
            Some(last) => {
                self.breaks_byte_order |= name < last.as_str();
                self.breaks_directory_order |= by_directory(name, &last).is_lt();
            }
            None => self.first = owned(),
        }
        if self.greatest_by_bytes.as_deref() < Some(name) {
            self.greatest_by_bytes = owned();
        }
        if self.greatest_by_directory.as_deref().is_none_or(|greatest| by_directory(greatest, name).is_lt()) {
            self.greatest_by_directory = owned();
        }
    }
}
