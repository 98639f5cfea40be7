//! The `App`s that an isolate keeps, and when one is made again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join_all;
use worker::js_sys::Promise;
use worker::{Context, Env};

use super::backend::WorkersBackend;
use super::calls::Calls;
use super::environment::{self, binding};
use super::glue::{self, StoredSecret};
use crate::api::App;
use crate::backend::ProxyBackend;
use crate::config::Config;

/// A secret in the Secrets Store can be rotated without a deployment, so it is read again after this long.
const SECRETS_LIFETIME: Duration = Duration::from_mins(5);
/// A Worker that imports this one may give it several sets of settings.
const MOST_KEPT: usize = 16;
const SECRET_TIMEOUT: Duration = Duration::from_secs(10);

/// The values of Secrets Store bindings, by name. `None` stands for a binding that gave no text.
type Secrets = BTreeMap<String, Option<String>>;

#[derive(Clone)]
struct Kept {
    /// The environment that `app` was built from. Cloudflare may give a running isolate new variables.
    env: Env,
    app: Rc<App>,
    secrets: Rc<Secrets>,
    /// When the secrets must be read again, or `None` if no variable comes from the Secrets Store.
    expires: Option<Duration>,
}

thread_local! {
    /// The newest comes first.
    static KEPT: RefCell<Vec<Kept>> = const { RefCell::new(Vec::new()) };
}

pub async fn start(env: Env, context: Option<Context>) -> (Rc<App>, Rc<WorkersBackend>) {
    let backend = Rc::new(WorkersBackend { env, calls: Calls(context) });
    let current = kept_for(&backend.env).filter(|kept| kept.expires.is_none_or(|expires| backend.now() < expires));
    let app = match current {
        Some(kept) => kept.app,
        None => Box::pin(load(&backend)).await,
    };
    (app, backend)
}

fn kept_for(env: &Env) -> Option<Kept> {
    KEPT.with_borrow(|all| all.iter().find(|kept| kept.is_for(env)).cloned())
}

fn keep(new: Kept) {
    KEPT.with_borrow_mut(|all| {
        all.retain(|kept| !kept.is_for(&new.env));
        all.insert(0, new);
        all.truncate(MOST_KEPT);
    });
}

impl Kept {
    /// A Worker that imports this one may make a new `env` object for each request.
    fn is_for(&self, env: &Env) -> bool {
        *self.env == **env || glue::have_same_settings(&self.env, env).unwrap_or(false)
    }
}

async fn load(backend: &WorkersBackend) -> Rc<App> {
    let mut environment = environment::read(&backend.env);
    let mut app = App::new(&environment);
    let mut secrets = Secrets::new();
    // The settings are wrong for as long as a binding stands in place of a variable. One secret can name further
    // variables, as `FALLBACKS` does, so this may take several rounds.
    while app.is_misconfigured() {
        let mut names = Config::bound_variables(&environment);
        names.retain(|name| !secrets.contains_key(name));
        if names.is_empty() {
            break;
        }
        for (name, value) in read_secrets(backend, names).await {
            // A secret that cannot be read may have been deleted to revoke it, so its earlier value is not used.
            if let Some(value) = &value {
                environment.set_secret(&name, value);
            }
            secrets.insert(name, value);
        }
        app = App::new(&environment);
    }

    // While the secrets are unchanged, the isolate keeps what it has learnt about its buckets.
    let app =
        kept_for(&backend.env).filter(|kept| *kept.secrets == secrets).map_or_else(|| Rc::new(app), |kept| kept.app);
    let lifetime = if secrets.values().all(Option::is_some) { SECRETS_LIFETIME } else { Duration::ZERO };
    let expires = (!secrets.is_empty()).then(|| backend.now() + lifetime);
    keep(Kept { env: backend.env.clone(), app: Rc::clone(&app), secrets: Rc::new(secrets), expires });
    app
}

/// Reads the named Secrets Store bindings. Such a binding cannot be told from other kinds, so the caller names only
/// bindings that have the name of a variable.
async fn read_secrets(backend: &WorkersBackend, names: Vec<String>) -> Secrets {
    let read = async |name: &str| {
        let value = binding::<StoredSecret>(&backend.env, name).get().ok()?;
        backend.calls.within(SECRET_TIMEOUT, Promise::resolve(&value)).await.ok()?.ok()?.as_string()
    };
    let values = join_all(names.iter().map(|name| read(name))).await;
    names.into_iter().zip(values).collect()
}
