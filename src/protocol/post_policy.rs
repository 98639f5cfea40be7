//! The policy of a browser's form upload:
//! <https://docs.aws.amazon.com/AmazonS3/latest/API/sigv4-HTTPPOSTConstructPolicy.html>.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::Value;

use super::api_error::ApiError;
use super::time::parse_iso_date;

/// A form's fields, with their names in lower case.
pub type Fields = BTreeMap<String, String>;

pub struct Policy {
    expiration: Duration,
    conditions: Vec<Condition>,
    /// The file's allowed lengths, in bytes.
    pub lengths: RangeInclusive<u64>,
}

struct Condition {
    field: String,
    value: String,
    is_prefix: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    expiration: String,
    conditions: Vec<Value>,
}

impl Policy {
    /// Parses the value of the form's `policy` field.
    pub fn parse(encoded: &str) -> Result<Self, ApiError> {
        Self::read(encoded).ok_or_else(|| {
            let message = "The policy must be JSON in base64, with an expiration and a list of valid conditions.";
            ApiError::bad_request("InvalidPolicyDocument", message)
        })
    }

    fn read(encoded: &str) -> Option<Self> {
        let json = String::from_utf8(STANDARD.decode(encoded.split_whitespace().collect::<String>()).ok()?).ok()?;
        // S3 accepts the escape `\$`, which is not valid JSON.
        let document: Document =
            serde_json::from_str(&json).or_else(|_| serde_json::from_str(&json.replace("\\$", "$"))).ok()?;
        let expiration = parse_iso_date(&document.expiration.replace("+00:00", "Z"))?;
        let mut policy = Self { expiration, conditions: Vec::new(), lengths: 0..=u64::MAX };
        document.conditions.iter().try_for_each(|condition| policy.add(condition))?;
        Some(policy)
    }

    fn add(&mut self, condition: &Value) -> Option<()> {
        if let Some(exact) = condition.as_object().filter(|fields| !fields.is_empty()) {
            return exact.iter().try_for_each(|(field, value)| self.require(field, value, false));
        }
        let [operator, first, second] = &condition.as_array()?[..] else { return None };
        match &*operator.as_str()?.to_ascii_lowercase() {
            "content-length-range" => {
                let least = length(first)?;
                let most = length(second)?;
                self.lengths = least.max(*self.lengths.start())..=most.min(*self.lengths.end());
                Some(())
            }
            operator @ ("eq" | "starts-with") => {
                self.require(first.as_str()?.strip_prefix('$')?, second, operator != "eq")
            }
            _ => None,
        }
    }

    fn require(&mut self, field: &str, value: &Value, is_prefix: bool) -> Option<()> {
        self.conditions.push(Condition { field: field.to_ascii_lowercase(), value: text(value)?, is_prefix });
        Some(())
    }

    /// Every condition must hold, and every field must have a condition. `fields` has the `bucket` too.
    pub fn check(&self, fields: &Fields, now: Duration) -> Result<(), ApiError> {
        let refuse =
            |why: String| Err(ApiError::forbidden("AccessDenied", format!("Invalid according to Policy: {why}.")));
        if now >= self.expiration {
            return refuse("Policy expired".into());
        }
        if let Some(Condition { field, .. }) = self.conditions.iter().find(|condition| !condition.holds(fields)) {
            return refuse(format!("the condition on the field {field} has failed"));
        }
        let is_free = |name: &str| matches!(name, "policy" | "x-amz-signature") || name.starts_with("x-ignore-");
        match fields
            .keys()
            .find(|name| !is_free(name) && self.conditions.iter().all(|condition| condition.field != **name))
        {
            Some(name) => refuse(format!("it has no condition on the field {name}")),
            None => Ok(()),
        }
    }
}

impl Condition {
    fn holds(&self, fields: &Fields) -> bool {
        let given = fields.get(&self.field).map_or("", String::as_str);
        match (self.is_prefix, &*self.field) {
            (false, _) => given == self.value,
            // A browser uses the last type of a list, so every type in the list must match.
            (true, "content-type") => given.split(',').all(|kind| kind.trim().starts_with(&self.value)),
            (true, _) => given.starts_with(&self.value),
        }
    }
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_u64().map(|number| number.to_string()))
}

/// Python writes `10e6` as `10000000.0`.
fn length(value: &Value) -> Option<u64> {
    text(value).unwrap_or_else(|| value.to_string()).trim_end_matches(".0").parse().ok()
}
