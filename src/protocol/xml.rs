//! The little XML that S3 speaks: elements and text.

use quick_xml::Reader;
use quick_xml::escape::{escape, resolve_predefined_entity};
use quick_xml::events::Event;

/// S3's deepest document has five levels, and its longest lists 10,000 parts.
const MAX_DEPTH: usize = 8;
const MAX_ELEMENTS: usize = 100_000;

#[derive(Default, Debug)]
pub struct Element {
    pub name: String,
    pub text: String,
    children: Vec<Element>,
}

impl Element {
    /// Returns the root element, or `None` unless the document is complete, well formed, within the limits and without
    /// a DOCTYPE.
    pub fn parse(document: &str) -> Option<Self> {
        let mut reader = Reader::from_str(document);
        reader.config_mut().expand_empty_elements = true;
        let mut parents = Vec::new();
        let mut current = Self::default();
        let mut count = 0;
        loop {
            match reader.read_event().ok()? {
                Event::Start(_) if parents.len() == MAX_DEPTH || count == MAX_ELEMENTS => return None,
                Event::Start(tag) => {
                    count += 1;
                    let child = Self { name: tag.local_name().as_ref().to_owned(), ..Self::default() };
                    parents.push(std::mem::replace(&mut current, child));
                }
                Event::End(_) => {
                    let child = std::mem::replace(&mut current, parents.pop()?);
                    current.children.push(child);
                }
                Event::Text(text) => current.text.push_str(&text),
                Event::CData(text) => current.text.push_str(&text),
                Event::GeneralRef(name) => match name.resolve_char_ref().ok()? {
                    Some(character) => current.text.push(character),
                    None => current.text.push_str(resolve_predefined_entity(&name)?),
                },
                Event::DocType(_) => return None,
                Event::Eof => {
                    return current.children.pop().filter(|_| parents.is_empty() && current.children.is_empty());
                }
                _ => {}
            }
        }
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The text of the first child of that name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.children.iter().find(|child| child.name == name).map(|child| child.text.as_str())
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.get(name).is_some_and(|text| text.trim().eq_ignore_ascii_case("true"))
    }
}

/// A document being written. Text is escaped on the way in.
pub struct Xml(String);

impl Xml {
    pub fn document(root: &str, fill: impl FnOnce(&mut Self)) -> String {
        // Like S3, leave the namespace off these two. SDKs do not find the code of an error that has a namespace.
        let namespace = if matches!(root, "Error" | "PostResponse") {
            ""
        } else {
            " xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\""
        };
        let mut xml = Self("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned());
        xml.group(&[root, namespace].concat(), fill);
        xml.0
    }

    /// Writes an element whose content comes from `fill`. `tag` is the element's name, followed by any attributes.
    pub fn group(&mut self, tag: &str, fill: impl FnOnce(&mut Self)) -> &mut Self {
        self.0.extend(["<", tag, ">"]);
        fill(self);
        let name = tag.bytes().position(|byte| byte == b' ').and_then(|end| tag.get(..end)).unwrap_or(tag);
        self.0.extend(["</", name, ">"]);
        self
    }

    pub fn text(&mut self, name: &str, text: &str) -> &mut Self {
        self.group(name, |xml| {
            let escaped = escape(text);
            if !escaped.bytes().any(|byte| byte < b' ') {
                return xml.0.push_str(&escaped);
            }
            // Like S3, escape control characters. A parser would turn a bare carriage return into a line feed.
            for character in escaped.chars() {
                if character < ' ' {
                    xml.0.extend(["&#", &u32::from(character).to_string(), ";"]);
                } else {
                    xml.0.push(character);
                }
            }
        })
    }
}
