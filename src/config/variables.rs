//! Reading the variables, and the list of what is wrong with them.

use std::fmt;

use serde_json::{Map, Value};

use super::values::{Fix, flag, is_blank, unquoted};

/// What the Worker was deployed with.
#[derive(Default)]
#[non_exhaustive]
pub struct Environment {
    /// The variables and the secrets, by name.
    pub variables: Map<String, Value>,
    /// The names of all bindings.
    pub bindings: Vec<String>,
    pub r2_bindings: Vec<String>,
}

impl Environment {
    /// Puts the value of a Secrets Store binding in place of the binding.
    #[cfg(target_arch = "wasm32")]
    pub(crate) fn set_secret(&mut self, name: &str, value: &str) {
        self.bindings.retain(|binding| binding != name);
        self.r2_bindings.retain(|binding| binding != name);
        self.variables.insert(name.to_owned(), value.into());
    }
}

/// Everything that is wrong with the settings: each variable at fault, and its fix.
#[derive(Debug, Default)]
pub struct Problems(pub Vec<Problem>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub variable: String,
    pub fix: Fix,
    /// The variable of which this one seems to be a misspelling.
    pub meant: Option<String>,
}

/// Reads variables and carries on past bad ones, so that one answer names them all.
pub struct Reader<'a> {
    pub environment: &'a Environment,
    problems: Problems,
    /// Every name that these settings have a use for.
    pub known: Vec<String>,
    /// The variables that are set, as an operator may see them.
    pub shown: Map<String, Value>,
    /// The names of the variables that are supplied by a binding instead of as text.
    pub bound: Vec<String>,
}

impl<'a> Reader<'a> {
    pub fn new(environment: &'a Environment) -> Self {
        Self { environment, problems: Problems::default(), known: Vec::new(), shown: Map::new(), bound: Vec::new() }
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.value(name).is_some() || self.has_binding(name)
    }

    /// Parses a variable. Returns `None` if it is unset or invalid, and records a problem if it is invalid.
    pub fn read<T>(&mut self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Option<T> {
        if self.has_binding(name) {
            self.bound.push(name.to_owned());
            let fix = "it is a binding that gives no text; make it a variable or a Worker secret, or else check that \
                       the Secrets Store has this secret";
            self.complain(name, fix);
        }
        self.known.push(name.to_owned());
        let value = unquoted(self.value(name)?);
        let parsed = parse(&value).map_err(|fix| self.complain(name, &fix)).ok();
        self.shown.insert(name.to_owned(), value);
        parsed
    }

    /// As `read`, for a value that is never shown.
    pub fn secret<T>(&mut self, name: &str, parse: impl FnOnce(&Value) -> Result<T, Fix>) -> Option<T> {
        let parsed = self.read(name, parse)?;
        self.shown.insert(name.to_owned(), "(set)".into());
        Some(parsed)
    }

    /// Reads a flag, which is off by default.
    pub fn is_on(&mut self, name: &str) -> bool {
        self.read(name, flag).unwrap_or(false)
    }

    pub fn require(&mut self, name: &str, fix: &str) {
        if !self.is_set(name) {
            self.complain(name, fix);
        }
    }

    /// Whether an optional binding exists. Records a problem if a variable has that name instead.
    pub fn is_bound(&mut self, name: &str) -> bool {
        if self.value(name).is_some() {
            self.complain(name, "it is a variable; make it a binding in wrangler.toml");
        }
        self.may_be_bound(name)
    }

    /// Whether an optional binding exists. A variable of that name is left alone, because it may be other software's.
    pub fn may_be_bound(&mut self, name: &str) -> bool {
        self.known.push(name.to_owned());
        if self.has_binding(name) {
            self.shown.insert(name.to_owned(), "(bound)".into());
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
        self.problems.0.iter().any(|problem| problem.variable == name)
    }

    /// Fails if any problem was recorded. An `ignored` variable is not a problem by itself, but it is listed too if it
    /// looks like a misspelling of a faulty variable.
    pub fn finish(&mut self, ignored: &Problems) -> Result<(), Problems> {
        if self.problems.0.is_empty() {
            return Ok(());
        }
        let causes =
            ignored.0.iter().filter(|ignored| ignored.meant.as_ref().is_some_and(|meant| self.is_faulty(meant)));
        Err(Problems(self.problems.0.iter().chain(causes).cloned().collect()))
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
        self.push(Problem { variable: name.to_owned(), fix: fix.to_owned(), meant: None });
    }

    pub fn add_misspelling(&mut self, name: &str, meant: &str) {
        let fix = format!("it is ignored; did you mean {meant}?");
        self.push(Problem { variable: name.to_owned(), fix, meant: Some(meant.to_owned()) });
    }

    fn push(&mut self, problem: Problem) {
        if !self.0.contains(&problem) {
            self.0.push(problem);
        }
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bucket-fallback is misconfigured.")?;
        self.0.iter().try_for_each(|Problem { variable, fix, .. }| {
            write!(f, "\n{variable}: {fix}{}", if fix.ends_with('?') { "" } else { "." })
        })
    }
}
