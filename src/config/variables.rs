//! Values as people type them, and the list of what is wrong with them.

use std::fmt;
use std::ops::RangeInclusive;

use serde_json::{Map, Value};

/// What the Worker was deployed with.
#[derive(Default)]
pub struct Environment {
    /// Variables and secrets alike.
    pub variables: Map<String, Value>,
    /// The names of all bindings.
    pub bindings: Vec<String>,
    pub r2_bindings: Vec<String>,
}

/// How to fix a value. It never quotes the value, which may be a secret.
pub type Fix = String;

/// Everything that is wrong with the settings: each variable at fault, and its fix.
#[derive(Debug, Default)]
pub struct Problems(Vec<(String, Fix)>);

/// Reads variables and carries on past bad ones, so that one answer names them all.
pub struct Reader<'a> {
    environment: &'a Environment,
    problems: Problems,
}

impl<'a> Reader<'a> {
    pub fn new(environment: &'a Environment) -> Self {
        Self { environment, problems: Problems::default() }
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.value(name).is_some() || self.has_binding(name)
    }

    /// `None` if the variable is unset, or if it is wrong, which is then on record.
    pub fn read<T>(&mut self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Option<T> {
        if self.has_binding(name) {
            self.complain(name, "it is a binding; make it a variable or a Worker secret");
        }
        parse(self.value(name)?).map_err(|fix| self.complain(name, &fix)).ok()
    }

    /// A flag that is off unless it is set.
    pub fn is_on(&mut self, name: &str) -> bool {
        self.read(name, flag).unwrap_or(false)
    }

    pub fn require(&mut self, name: &str, fix: &str) {
        if !self.is_set(name) {
            self.complain(name, fix);
        }
    }

    /// For an optional binding.
    pub fn is_bound(&mut self, name: &str) -> bool {
        if self.value(name).is_some() {
            self.complain(name, "it is a variable; make it a binding in wrangler.toml");
        }
        self.has_binding(name)
    }

    pub fn is_r2_binding(&self, name: &str) -> bool {
        self.environment.r2_bindings.iter().any(|binding| binding == name)
    }

    pub fn complain(&mut self, name: &str, fix: &str) {
        self.problems.add(name, fix);
    }

    pub fn is_faulty(&self, name: &str) -> bool {
        self.problems.0.iter().any(|(faulty, _)| faulty == name)
    }

    pub fn finish(&mut self) -> Result<(), Problems> {
        if self.problems.0.is_empty() { Ok(()) } else { Err(std::mem::take(&mut self.problems)) }
    }

    fn has_binding(&self, name: &str) -> bool {
        self.environment.bindings.iter().any(|binding| binding == name)
    }

    fn value(&self, name: &str) -> Option<&'a Value> {
        self.environment.variables.get(name).filter(|value| !is_blank(value))
    }
}

impl Problems {
    pub fn add(&mut self, name: &str, fix: &str) {
        let problem = (name.to_owned(), fix.to_owned());
        if !self.0.contains(&problem) {
            self.0.push(problem);
        }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bucket-fallback is misconfigured.")?;
        self.0.iter().try_for_each(|(name, fix)| write!(f, "\n{name}: {fix}."))
    }
}

/// One table of a list, such as a route.
pub struct Fields(Map<String, Value>);

impl Fields {
    /// An unknown field is an error: a misspelt `prefix` would otherwise widen a route or a key unseen.
    pub fn of(value: &Value, known: &[&str]) -> Result<Self, Fix> {
        let fields = table(value)?;
        if fields.keys().all(|name| known.contains(&name.as_str())) {
            Ok(Self(fields))
        } else {
            Err(format!("its only fields are {}", known.join(", ")))
        }
    }

    pub fn optional<T>(&self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Result<Option<T>, Fix> {
        let value = self.0.get(name).filter(|value| !is_blank(value));
        value.map(parse).transpose().map_err(|fix| format!("{name}: {fix}"))
    }

    pub fn required<T>(&self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Result<T, Fix> {
        self.optional(name, parse)?.ok_or_else(|| format!("add its {name}"))
    }
}

pub fn text(value: &Value) -> Result<String, Fix> {
    match value {
        Value::String(text) => Ok(trim(text).to_owned()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err("write a single value, not a list or a table".into()),
    }
}

/// Text that can stand in a header.
pub fn header_text(value: &Value) -> Result<String, Fix> {
    let text = text(value)?;
    if text.contains(char::is_control) { Err("write each value on one line".into()) } else { Ok(text) }
}

/// Text that can stand in a signature's scope.
pub fn word(value: &Value) -> Result<String, Fix> {
    let text = text(value)?;
    let is_word = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,\"'".contains(&byte));
    if is_word { Ok(text) } else { Err("write it without spaces, quotes, commas or slashes".into()) }
}

pub fn flag(value: &Value) -> Result<bool, Fix> {
    match text(value).unwrap_or_default().to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

pub fn number(value: &Value, allowed: RangeInclusive<u32>, unit: &str) -> Result<u32, Fix> {
    text(value)
        .ok()
        .and_then(|digits| digits.parse().ok())
        .filter(|number| allowed.contains(number))
        .ok_or_else(|| format!("write a whole number of {unit} from {} to {}", allowed.start(), allowed.end()))
}

/// An array, its JSON, or comma-separated text.
pub fn list(value: &Value) -> Result<Vec<String>, Fix> {
    let not_a_list = |_| Fix::from("write a list, such as \"a, b\" or [\"a\", \"b\"]");
    let items: Vec<String> = match value {
        Value::Array(items) => items.iter().map(text).collect::<Result<_, _>>().map_err(not_a_list)?,
        Value::String(json) if trim(json).starts_with('[') => return list(&structured(value)?),
        _ => text(value).map_err(not_a_list)?.split([',', '\n']).map(|item| trim(item).to_owned()).collect(),
    };
    Ok(items.into_iter().filter(|item| !item.is_empty()).collect())
}

/// A TOML table, or its JSON.
pub fn table(value: &Value) -> Result<Map<String, Value>, Fix> {
    match structured(value)? {
        Value::Object(table) => Ok(table),
        _ => Err("write a table, such as {\"name\": \"value\"}".into()),
    }
}

/// A list of tables, or its JSON. One table alone is a list of one. `noun` numbers them in a fix.
pub fn tables<T>(value: &Value, noun: &str, parse: impl Fn(&Value) -> Result<T, Fix>) -> Result<Vec<T>, Fix> {
    let items = match structured(value)? {
        Value::Array(items) => items,
        single => vec![single],
    };
    items.iter().zip(1..).map(|(item, number)| parse(item).map_err(|fix| format!("{noun} {number}: {fix}"))).collect()
}

fn structured(value: &Value) -> Result<Value, Fix> {
    let Value::String(json) = value else { return Ok(value.clone()) };
    serde_json::from_str(trim(json))
        .map_err(|error| format!("it is not valid JSON, at line {}, column {}", error.line(), error.column()))
}

fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_str().is_some_and(|text| trim(text).is_empty())
}

/// A value piped from a file that Windows saved starts with a byte-order mark.
fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || character == '\u{feff}')
}
