//! The Worker at `https://media.test`, over a `Fake`.

use std::rc::Rc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_executor::block_on;
use futures_util::future::{join, join_all};
use hmac::{Hmac, KeyInit, Mac};
use http::{HeaderMap, Method, Request};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{Body, Fake, Storage, header_map};
use crate::api::App;
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::config::Environment;
use crate::consumer::Delivery;
use crate::protocol::hash::hex;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message;
use crate::protocol::sigv4::{AMAZON, Credentials, Secret, sign};
use crate::protocol::time::amz_date;
use crate::protocol::url::parse_url;

pub struct Site {
    app: App,
    pub fake: Rc<Fake>,
}

pub struct Seen {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
}

impl Site {
    /// `main` over `readonly`, with `settings` on top.
    pub fn new(settings: &Value) -> Self {
        let mut variables =
            json!({ "MAIN_BUCKET_URL": "https://main.test/root", "READONLY_BUCKET_URL": "https://readonly.test/root" });
        let variables = variables.as_object_mut().unwrap();
        variables.extend(settings.as_object().unwrap().clone());
        let bindings = ["MEDIA", "COPY_QUEUE", "MIGRATION"].map(str::to_owned).to_vec();
        let environment = Environment { variables: variables.clone(), r2_bindings: bindings[..1].to_vec(), bindings };
        Self {
            app: App::new(&environment),
            fake: Rc::new(Fake { durable_object: Some(Rc::new(App::new(&environment))).into(), ..Fake::default() }),
        }
    }

    pub fn plain() -> Self {
        Self::new(&json!({}))
    }

    /// Returns a site with a credential for main, the admin token and a client key. `settings` may turn on the S3
    /// endpoint.
    pub fn writable(settings: &Value) -> Self {
        let mut all = json!({
            "MAIN_ACCESS_KEY_ID": "id", "MAIN_SECRET_ACCESS_KEY": "secret", "ACCESS": "public", "ADMIN_TOKEN": "token",
            "CLIENT_KEYS": { "id": "app", "secret": "secret", "access": "write" },
            // The edge cache is off, because one byte of a large fake object can stand for more than a cache slice.
            "MAIN_EDGE_TTL": 0, "READONLY_EDGE_TTL": 0,
        });
        all.as_object_mut().unwrap().extend(settings.as_object().unwrap().clone());
        Self::new(&all)
    }

    pub fn get(&self, path: &str) -> Seen {
        self.send(Method::GET, path, &[])
    }

    /// `target` is a path, or a whole URL.
    pub fn send(&self, method: Method, target: &str, headers: &[(&str, &str)]) -> Seen {
        block_on(self.visit(request(method, target, headers), b""))
    }

    /// Sends a request and reads the whole response. This also waits for the request's background work.
    pub async fn visit(&self, request: Request<()>, body: &[u8]) -> Seen {
        let (head, payload) = self.respond(request, body).await.into_parts();
        let reading = async {
            match payload {
                Payload::Empty => vec![],
                Payload::Text(text) => text.into(),
                Payload::Stream(body) => body.drain().await.0,
            }
        };
        let (bytes, _) = join(reading, join_all(self.fake.background.take())).await;
        Seen { status: head.status.as_u16(), headers: head.headers, bytes }
    }

    pub async fn respond(&self, request: Request<()>, body: &[u8]) -> Reply<Fake> {
        self.app.handle(&self.fake, request.map(|()| Some(Body::of(body.to_vec())))).await
    }

    pub async fn read(&self, key: &str) -> Seen {
        self.visit(request(Method::GET, &format!("/{key}"), &[]), b"").await
    }

    /// A signed request to the bucket `fork`. `target` follows its slash.
    pub async fn s3(&self, method: Method, target: &str, headers: &[(&str, &str)], body: &[u8]) -> Seen {
        let mut request = request(method, &format!("/fork/{target}"), headers);
        request.headers_mut().set("content-length", &body.len().to_string());
        sign(
            &mut request,
            &Credentials::new("app".into(), Secret::new("secret".into()), None),
            "auto",
            &AMAZON,
            self.fake.now(),
        );
        self.visit(request, body).await
    }

    /// A browser's form for the bucket `fork`, signed over `conditions`.
    pub fn post_form(&self, conditions: &Value, fields: &[(&str, &str)], file: &[u8]) -> Seen {
        let date = amz_date(self.fake.now());
        let scope = format!("{}/auto/s3/aws4_request", &date[..8]);
        let credential = format!("app/{scope}");
        let own = [("x-amz-algorithm", "AWS4-HMAC-SHA256"), ("x-amz-credential", &credential), ("x-amz-date", &date)];
        let mut all = conditions.as_array().unwrap().clone();
        all.extend(own.iter().chain(&[("bucket", "fork")]).map(|(name, value)| json!({ *name: value })));
        let policy = STANDARD.encode(json!({ "expiration": "2100-01-01T00:00:00Z", "conditions": all }).to_string());
        let signature = scope.split('/').chain([&*policy]).fold(b"AWS4secret".to_vec(), |key, part| {
            Hmac::<Sha256>::new_from_slice(&key).unwrap().chain_update(part).finalize().into_bytes().to_vec()
        });
        let signed = [("policy", &*policy), ("x-amz-signature", &hex(&signature))];
        let part =
            |name: &str| format!("--cut\r\nContent-Disposition: form-data; name=\"{name}\"; filename=\"f\"\r\n\r\n");
        let start: Vec<_> =
            fields.iter().chain(&own).chain(&signed).map(|(name, value)| part(name) + value + "\r\n").collect();
        self.post_raw(&[start.concat().as_bytes(), part("file").as_bytes(), file, b"\r\n--cut--\r\n"].concat())
    }

    pub fn post_raw(&self, form: &[u8]) -> Seen {
        let headers =
            [("content-type", "multipart/form-data; boundary=cut"), ("content-length", &form.len().to_string())];
        block_on(self.visit(request(Method::POST, "/fork", &headers), form))
    }

    pub fn migration(&self, method: Method, body: &str) -> Seen {
        block_on(
            self.visit(request(method, "/.fallback/migration", &[("authorization", "Bearer token")]), body.as_bytes()),
        )
    }

    /// A call to the admin API: a GET, or with a body a POST. It must keep to the Free plan's subrequests.
    pub fn admin(&self, path: &str, body: Option<&Value>) -> (u16, Value) {
        let method = if body.is_some() { Method::POST } else { Method::GET };
        let request = request(method, &format!("/.fallback/{path}"), &[("authorization", "Bearer token")]);
        self.fake.subrequests.set(0);
        let seen = block_on(self.visit(request, body.map(Value::to_string).unwrap_or_default().as_bytes()));
        assert!(self.fake.subrequests.get() <= 50, "{path} took {} subrequests", self.fake.subrequests.get());
        (seen.status, serde_json::from_slice(&seen.bytes).unwrap_or_else(|_| seen.text().into()))
    }

    /// The items under `field` in all the pages of an admin listing. `path` has a query already.
    pub fn admin_pages(&self, path: &str, field: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(next) = cursor {
            let (status, page) = self.admin(&format!("{path}&cursor={next}"), None);
            assert_eq!(status, 200, "{page}");
            items.extend(page[field].as_array().unwrap().iter().cloned());
            cursor = page["cursor"].as_str().map(str::to_owned);
        }
        items
    }

    pub fn status(&self) -> Value {
        let seen = self.migration(Method::GET, "");
        serde_json::from_slice(&seen.bytes).unwrap_or_else(|_| panic!("{}", seen.text()))
    }

    /// The last report's keys and kinds, from all its pages.
    pub fn report(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(next) = cursor {
            let target = format!("/.fallback/migration/report?cursor={next}");
            let page: Value =
                serde_json::from_slice(&self.send(Method::GET, &target, &[("authorization", "Bearer token")]).bytes)
                    .unwrap();
            let keys = page["keys"].as_array().unwrap().iter();
            lines.extend(
                keys.map(|line| format!("{} {}", line["kind"].as_str().unwrap(), line["key"].as_str().unwrap())),
            );
            cursor = page["cursor"].as_str().map(str::to_owned);
        }
        lines
    }

    /// The same buckets, queue and storage under other settings.
    pub fn redeploy(&self, settings: &Value) -> Self {
        let fresh = Self::writable(settings);
        self.fake.durable_object.swap(&fresh.fake.durable_object);
        Self { app: fresh.app, fake: Rc::clone(&self.fake) }
    }

    /// A second Worker on the same buckets. The Durable Objects and the queue stay this one's.
    pub fn beside(&self, settings: &Value) -> Self {
        Self { app: Self::writable(settings).app, fake: Rc::clone(&self.fake) }
    }

    pub fn deliver_all(&self, bodies: Vec<String>) -> Vec<bool> {
        block_on(self.app.consume(&self.fake, bodies.into_iter().map(|body| Delivery { body, attempts: 1 }).collect()))
    }

    pub async fn deliver(&self, body: String, attempts: u32) -> bool {
        Box::pin(self.app.consume(&self.fake, vec![Delivery { body, attempts }])).await[0]
    }

    pub async fn ring(&self, is_journal: bool) {
        let storage = &Storage { fake: &self.fake, is_journal };
        storage.alarm().take();
        Box::pin(self.app.tick(&self.fake, storage)).await;
    }

    /// Runs the earliest alarm or delivery, within the Free plan's subrequests. False if there is none.
    pub fn step(&self) -> bool {
        let fake = &self.fake;
        let message = fake.queue.borrow().iter().enumerate().map(|(index, (due, _))| (*due, Some(index))).min();
        let alarms = [fake.alarm.get(), fake.journal_alarm.get()].into_iter().flatten();
        let Some((due, index)) = message.into_iter().chain(alarms.map(|due| (due, None))).min() else {
            return false;
        };
        fake.elapsed.update(|elapsed| elapsed.max(due));
        fake.subrequests.set(0);
        match index.map(|index| fake.queue.borrow_mut().remove(index)) {
            Some((_, message)) => assert!(block_on(self.deliver(message, 1))),
            None => block_on(self.ring(fake.alarm.get() != Some(due))),
        }
        assert!(fake.subrequests.get() <= 50, "{} subrequests", fake.subrequests.get());
        true
    }

    /// Starts or resumes a migration, and gives its status when nothing is left to run.
    pub fn migrate(&self, options: &str) -> Value {
        assert_eq!(self.migration(Method::POST, options).status, 200);
        assert!((0..100_000).any(|_| !self.step()), "it does not end");
        self.status()
    }
}

pub fn request(method: Method, target: &str, headers: &[(&str, &str)]) -> Request<()> {
    let url = if target.starts_with('/') { format!("https://media.test{target}") } else { target.to_owned() };
    message::request(method, parse_url(&url).unwrap(), header_map(headers), ())
}

impl Seen {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.bytes).unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.text(name)
    }
}
