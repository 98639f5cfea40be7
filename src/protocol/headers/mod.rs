//! The headers of a message.

mod kinds;
mod names;

use std::ops::Range;

pub use kinds::{describes_object, is_cors, is_stored, survives_not_modified};
pub use names::*;

/// Room for what the Worker adds to a message, so that a plain read never has to grow one.
const SPARE_FIELDS: usize = 16;

/// Names are in lower case, and each has one value, with no control character but the tab.
///
/// Not `http::HeaderMap`: its hashing and its allocation for each value were two fifths of the core's CPU time. This
/// keeps the text in which the headers came, and searches its few names in turn.
#[derive(Clone, Default)]
#[cfg_attr(test, derive(Debug, PartialEq))]
pub struct Headers {
    /// Only grows: a header that is removed just loses its field.
    text: String,
    fields: Vec<Field>,
}

#[derive(Clone)]
#[cfg_attr(test, derive(Debug, PartialEq))]
struct Field {
    /// Where in the text a line break starts the name, where another starts the value, and where that ends.
    start: usize,
    middle: usize,
    end: usize,
}

impl Field {
    fn name(&self) -> Range<usize> {
        self.start + 1..self.middle
    }

    fn value(&self) -> Range<usize> {
        self.middle + 1..self.end
    }
}

impl Headers {
    pub fn new() -> Self {
        Self::default()
    }

    /// `text` is a first line, which is skipped, and then a line for each name and each value.
    pub fn from_lines(text: String) -> Self {
        let mut fields = Vec::with_capacity(SPARE_FIELDS);
        let bytes = text.as_bytes();
        let mut start = end_of_line(bytes, 0).0;
        while start < bytes.len() {
            let (middle, _) = end_of_line(bytes, start + 1);
            let (end, is_fit) = end_of_line(bytes, middle + 1);
            if is_fit {
                fields.push(Field { start, middle, end });
            }
            start = end;
        }
        Self { text, fields }
    }

    /// The reverse of `from_lines`.
    pub fn to_lines(&self, first_line: &str) -> String {
        let mut lines = String::with_capacity(first_line.len() + self.text.len());
        lines.push_str(first_line);
        for field in &self.fields {
            lines.push_str(self.text.get(field.start..field.end).unwrap_or_default());
        }
        lines
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.text.get(self.fields.get(self.position(name)?)?.value())
    }

    pub fn contains(&self, name: &str) -> bool {
        self.position(name).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().filter_map(|field| self.text.get(field.name()).zip(self.text.get(field.value())))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.iter().map(|(name, _)| name)
    }

    pub fn content_length(&self) -> Option<u64> {
        self.get(CONTENT_LENGTH)?.parse().ok()
    }

    /// Sets nothing if `value` has a control character, which could start another header. A `name` that comes from
    /// outside must have been through `plain_name`.
    pub fn set(&mut self, name: &str, value: &str) {
        if !can_stand_in_header(value) {
            return;
        }
        if self.text.is_empty() {
            self.text.reserve(SPARE_FIELDS * 32);
            self.fields.reserve(SPARE_FIELDS);
        }
        self.remove(name);
        let [start, middle] = [name, value].map(|line| {
            let start = self.text.len();
            self.text.push('\n');
            self.text.push_str(line);
            start
        });
        self.fields.push(Field { start, middle, end: self.text.len() });
    }

    pub fn set_all(&mut self, others: &Self) {
        for (name, value) in others.iter() {
            self.set(name, value);
        }
    }

    pub fn remove(&mut self, name: &str) {
        if let Some(position) = self.position(name) {
            self.fields.remove(position);
        }
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        let value = self.get(name)?.to_owned();
        self.remove(name);
        Some(value)
    }

    pub fn keep_only(&mut self, keep: impl Fn(&str) -> bool) {
        self.fields.retain(|field| self.text.get(field.name()).is_some_and(&keep));
    }

    pub fn vary_on(&mut self, name: &str) {
        match self.get(VARY) {
            None => self.set(VARY, name),
            Some(list) if split_list(list).any(|listed| listed.eq_ignore_ascii_case(name)) => {}
            Some(list) => self.set(VARY, &format!("{list}, {name}")),
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| {
            field.name().len() == name.len() && self.text.as_bytes().get(field.name()) == Some(name.as_bytes())
        })
    }
}

/// Where a line ends, and whether it can stand in a header.
fn end_of_line(bytes: &[u8], start: usize) -> (usize, bool) {
    let (mut end, mut is_fit) = (start + plain_start(bytes.get(start..).unwrap_or_default()), true);
    while let Some(&byte) = bytes.get(end) {
        if is_control(byte) {
            if byte == b'\n' {
                break;
            }
            is_fit = false;
        }
        end += 1;
    }
    (end, is_fit)
}

/// How many bytes at the start are sure to be printable ASCII, judged eight at a time.
fn plain_start(bytes: &[u8]) -> usize {
    const EACH: u64 = u64::MAX / 255;
    // The top bit ends up set in a byte that is below the space, is DEL, or is beyond ASCII.
    let is_plain = |word: u64| (word.wrapping_sub(EACH * 0x20) | word.wrapping_add(EACH) | word) & (EACH * 0x80) == 0;
    bytes.as_chunks().0.iter().take_while(|word| is_plain(u64::from_le_bytes(**word))).count() * 8
}

fn is_control(byte: u8) -> bool {
    byte.is_ascii_control() && byte != b'\t'
}

pub fn can_stand_in_header(value: &str) -> bool {
    !value.bytes().skip(plain_start(value.as_bytes())).any(is_control)
}

/// In lower case, or `None` if no header can have this name.
pub fn plain_name(name: &str) -> Option<String> {
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    (!name.is_empty() && name.bytes().all(is_token)).then(|| name.to_ascii_lowercase())
}

/// The items of a comma-separated header. A comma inside quotes belongs to its item.
pub fn split_list(list: &str) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let is_separator = move |character| {
        quoted ^= character == '"';
        character == ',' && !quoted
    };
    list.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}
