//! Parsers for the values of variables, which accept the forms that people type.

use std::ops::RangeInclusive;

use http::{HeaderMap, HeaderName};
use serde_json::{Map, Value};

use crate::protocol::headers::HeaderMapExt;

/// How to fix a value. It never quotes the value, which may be a secret.
pub type Fix = String;

/// One second, in milliseconds.
pub const SECOND: u64 = 1000;

/// What the manual writes where a secret goes.
const PLACEHOLDERS: [&str; 4] = ["…", "...", "<token>", "<secret>"];

/// One table of a list, such as a route.
pub struct Fields(Map<String, Value>);

impl Fields {
    /// Reads a table. An unknown field is an error, because a misspelt `prefix` would silently widen a route or a
    /// client key.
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

    /// Like `optional`, but a blank value is parsed too. Use it for a field that restricts access, where a blank must
    /// not mean "no restriction".
    pub fn if_present<T>(&self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Result<Option<T>, Fix> {
        self.0.get(name).map(parse).transpose().map_err(|fix| format!("{name}: {fix}"))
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

pub fn secret(value: &Value) -> Result<String, Fix> {
    let text = header_text(value)?;
    if text.rsplit(' ').next().is_some_and(|last| PLACEHOLDERS.contains(&last)) {
        Err("that is the manual's placeholder; write a long random secret".into())
    } else {
        Ok(text)
    }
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

/// A number of `unit` milliseconds, or a time with units of its own, such as `90s` or `1h 30m`.
pub fn duration(value: &Value, unit: u64, allowed: RangeInclusive<u32>) -> Result<u32, Fix> {
    let text = text(value).unwrap_or_default().to_ascii_lowercase();
    let count = text
        .parse()
        .ok()
        .or_else(|| millis_in(&text).filter(|time| time % unit == 0)?.checked_div(unit)?.try_into().ok());
    count.filter(|count| allowed.contains(count)).ok_or_else(|| {
        let name = if unit == SECOND { "seconds" } else { "milliseconds" };
        format!(
            "write a time such as 30s or 5m, or a whole number of {name}, from {} to {}",
            allowed.start(),
            allowed.end()
        )
    })
}

fn millis_in(text: &str) -> Option<u64> {
    let (digits, rest) = text.split_at(text.find(|character: char| !character.is_ascii_digit())?);
    let (name, rest) = rest.split_at(rest.find(|character: char| character.is_ascii_digit()).unwrap_or(rest.len()));
    let unit = match name.trim() {
        "ms" => 1,
        "s" | "sec" | "second" | "seconds" => SECOND,
        "m" | "min" | "minute" | "minutes" => 60 * SECOND,
        "h" | "hr" | "hour" | "hours" => 3600 * SECOND,
        "d" | "day" | "days" => 86_400 * SECOND,
        "w" | "week" | "weeks" => 7 * 86_400 * SECOND,
        "y" | "year" | "years" => 365 * 86_400 * SECOND,
        _ => return None,
    };
    digits.parse::<u64>().ok()?.checked_mul(unit)?.checked_add(if rest.is_empty() { 0 } else { millis_in(rest)? })
}

/// A table of headers. The Worker sets those in `reserved` itself.
pub fn headers(value: &Value, reserved: &[&str]) -> Result<HeaderMap, Fix> {
    const MAX_HEADERS: usize = 100;
    let mut headers = HeaderMap::new();
    for (name, value) in table(value)? {
        let name = HeaderName::try_from(name.trim()).map_err(|_| "one of its keys is not a header's name")?;
        if reserved.contains(&name.as_str()) {
            return Err(format!("take out {name}, which the Worker sets itself"));
        } else if headers.len() == MAX_HEADERS {
            return Err(format!("keep it to {MAX_HEADERS} headers"));
        }
        headers.set(name, &secret(&value)?);
    }
    Ok(headers)
}

/// Parses a list from an array, from an array's JSON, or from comma-separated text.
pub fn list(value: &Value) -> Result<Vec<String>, Fix> {
    let not_a_list = |_| Fix::from("write a list, such as \"a, b\" or [\"a\", \"b\"]");
    let items: Vec<String> = match value {
        Value::Array(items) => items.iter().map(text).collect::<Result<_, _>>().map_err(not_a_list)?,
        Value::String(json) if trim(json).starts_with('[') => return list(&structured(value)?),
        _ => text(value).map_err(not_a_list)?.split([',', '\n']).map(|item| without_quotes(item).to_owned()).collect(),
    };
    Ok(items.into_iter().filter(|item| !item.is_empty()).collect())
}

/// Parses a table from a TOML table or from its JSON.
pub fn table(value: &Value) -> Result<Map<String, Value>, Fix> {
    match structured(value)? {
        Value::Object(table) => Ok(table),
        _ => Err("write a table, such as {\"name\": \"value\"}".into()),
    }
}

/// Parses a list of tables, or its JSON. A single table counts as a list of one. An error names the faulty table by
/// `noun` and number, as in "route 2".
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

pub fn is_blank(value: &Value) -> bool {
    value.is_null() || value.as_str().is_some_and(|text| without_quotes(text).is_empty())
}

/// Removes the quotes from a value that was pasted into the dashboard from a file.
pub fn unquoted(value: &Value) -> Value {
    let Value::String(text) = value else { return value.clone() };
    match serde_json::from_str::<String>(trim(text)) {
        Ok(json) if json.starts_with(['[', '{']) => json.into(),
        _ => without_quotes(text).into(),
    }
}

pub fn without_quotes(text: &str) -> &str {
    let inside = |(open, close): (char, char)| {
        let inner = trim(text).strip_prefix(open)?.strip_suffix(close)?;
        // `"a", "b"` is a list, and `"[{"id": …}]"` is one value.
        (!inner.contains(close) || inner.starts_with(['[', '{'])).then_some(inner)
    };
    trim([('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')].into_iter().find_map(inside).unwrap_or(text))
}

/// Trims whitespace and byte-order marks. A value piped from a file that Windows saved can start with such a mark.
fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| character.is_whitespace() || character == '\u{feff}')
}
