//! The Worker's variables and bindings.

use serde_json::Value;
use wasm_bindgen::{JsCast, JsValue};
use worker::Env;
use worker::js_sys::{Array, JSON, Object};

use super::glue::property;
use crate::config::Environment;

pub fn read(env: &Env) -> Environment {
    let mut environment = Environment::default();
    for name in Object::keys(env.unchecked_ref::<Object>()).iter().filter_map(|name| name.as_string()) {
        let value = property(env, &name);
        if is_data(&value) {
            environment.variables.insert(name, as_json(&value).unwrap_or_default());
            continue;
        }
        if JsValue::from("createMultipartUpload").js_in(&value) {
            environment.r2_bindings.push(name.clone());
        }
        environment.bindings.push(name);
    }
    environment
}

/// `Env`'s own getters go by the name of a binding's class, so they refuse one that a host Worker has wrapped.
pub fn binding<T: JsCast>(env: &Env, name: &str) -> T {
    property(env, name).unchecked_into()
}

/// A variable is text or plain JSON. Anything else is a binding.
fn is_data(value: &JsValue) -> bool {
    let is_plain = || Object::get_prototype_of(value) == Object::get_prototype_of(&Object::new());
    let has_method = || property(value, "get").is_function();
    !value.is_function() && (!value.is_object() || Array::is_array(value) || (is_plain() && !has_method()))
}

fn as_json(value: &JsValue) -> Option<Value> {
    serde_json::from_str(&JSON::stringify(value).ok()?.as_string()?).ok()
}
