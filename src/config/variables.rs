//! Values as people type them, and the list of what is wrong with them.

use std::fmt;
use std::ops::RangeInclusive;

use serde_json::{Map, Value};

/// The Worker's variables and secrets, by name.
pub type Variables = Map<String, Value>;

/// How to mend a value. It never quotes the value, which may be a secret.
pub type Mend = String;

/// Everything that is wrong with the settings, one line a fault.
#[derive(Debug, Default)]
pub struct Problems(Vec<String>);

/// Reads variables and carries on past bad ones, so that one answer names them all.
pub struct Reader<'a> {
    variables: &'a Variables,
    problems: Problems,
}

impl<'a> Reader<'a> {
    pub fn new(variables: &'a Variables) -> Self {
        Self { variables, problems: Problems::default() }
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.value(name).is_some()
    }

    /// `None` if the variable is unset, or if it is wrong, which is then on record.
    pub fn read<T>(&mut self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Mend>) -> Option<T> {
        parse(self.value(name)?).map_err(|mend| self.complain(name, &mend)).ok()
    }

    pub fn complain(&mut self, name: &str, mend: &str) {
        self.problems.add(name, mend);
    }

    pub fn finish(self) -> Result<(), Problems> {
        if self.problems.0.is_empty() { Ok(()) } else { Err(self.problems) }
    }

    fn value(&self, name: &str) -> Option<&'a Value> {
        let is_blank = |value: &Value| value.is_null() || value.as_str().is_some_and(|text| trim(text).is_empty());
        self.variables.get(name).filter(|value| !is_blank(value))
    }
}

impl Problems {
    pub fn add(&mut self, name: &str, mend: &str) {
        let line = format!("{name}: {mend}");
        if !self.0.contains(&line) {
            self.0.push(line);
        }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bucket-fallback is misconfigured.")?;
        self.0.iter().try_for_each(|line| write!(f, "\n{line}."))
    }
}

pub fn text(value: &Value) -> Result<String, Mend> {
    match value {
        Value::String(text) => Ok(trim(text).to_owned()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err("write a single value, not a list or a table".into()),
    }
}

pub fn flag(value: &Value) -> Result<bool, Mend> {
    match text(value).unwrap_or_default().to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

pub fn number(value: &Value, allowed: RangeInclusive<u32>, unit: &str) -> Result<u32, Mend> {
    text(value)
        .ok()
        .and_then(|digits| digits.parse().ok())
        .filter(|number| allowed.contains(number))
        .ok_or_else(|| format!("write a whole number of {unit} from {} to {}", allowed.start(), allowed.end()))
}

/// An array, its JSON, or comma-separated text.
pub fn list(value: &Value) -> Result<Vec<String>, Mend> {
    let not_a_list = || Mend::from("write a list, such as \"a, b\" or [\"a\", \"b\"]");
    let items: Vec<String> = match value {
        Value::Array(items) => items.iter().map(text).collect::<Result<_, _>>().map_err(|_| not_a_list())?,
        Value::String(json) if trim(json).starts_with('[') => {
            return list(&serde_json::from_str(trim(json)).map_err(|_| not_a_list())?);
        }
        _ => text(value).map_err(|_| not_a_list())?.split([',', '\n']).map(|item| trim(item).to_owned()).collect(),
    };
    Ok(items.into_iter().filter(|item| !item.is_empty()).collect())
}

/// A value piped from a file that Windows saved starts with a byte-order mark.
fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || character == '\u{feff}')
}
