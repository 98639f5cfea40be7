//! What people and lifecycle rules do. Each action also tells the ledger what it has changed or agreed to.

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::super::fake::{Order, Site};
use super::KEYS;
use super::layout::{Choices, FENCED, Layout};
use super::promises::{Author, Bytes, Ledger};
use crate::backend::ProxyBackend;
use crate::protocol::headers::HeaderMapExt;

pub struct World {
    pub site: Site,
    /// A deployment on the same main that copies on read, and has no S3 endpoint.
    second: Site,
    pub layout: Layout,
    pub choices: Choices,
    pub ledger: Ledger,
    /// The version of each change that the last preview has listed, and the bytes that main then had for it.
    preview: Vec<(Value, Option<Bytes>)>,
    /// The id of the report that the operator has last read, and its keys that can be accepted.
    report: Option<(Value, Vec<String>)>,
    history: Vec<String>,
    pub met: Vec<&'static str>,
}

impl World {
    pub fn new(layout: Layout, below: &mut impl FnMut(usize) -> usize) -> Self {
        let choices = Choices { fallback: "old", skips_fallback: false };
        let site = Site::writable(&layout.settings(choices));
        let mut history = vec![format!("{layout:?}")];
        for name in ["main", "old", "new"] {
            site.fake.bucket(name, |bucket| {
                bucket.is_versioned = below(2) == 0;
                bucket.is_public_by_acl = name == "main" && below(2) == 0;
                bucket.order =
                    [Order::Bytes, Order::Bytes, Order::Bytes, Order::Directories, Order::Caseless][below(5)];
                bucket.longest_page = [None, Some(2)][below(2)];
                let traits = (bucket.is_versioned, bucket.is_public_by_acl, bucket.order, bucket.longest_page);
                history.push(format!("{name} (versioned, public by ACL, order, page): {traits:?}"));
            });
        }
        let second = site.beside(&layout.shared_settings(choices));
        let mut world = Self {
            site,
            second,
            layout,
            choices,
            ledger: Ledger::default(),
            preview: Vec::new(),
            report: None,
            history,
            met: Vec::new(),
        };
        for fallback in ["new", "old"] {
            world.choices.fallback = fallback;
            for key in KEYS.into_iter().filter(|_| below(4) > 0).chain((layout == Layout::Nested).then_some(FENCED)) {
                world.write_to_fallback(key);
            }
        }
        world.ledger.note_what_is_left(&world.site.fake);
        world
    }

    /// Dates have whole seconds, so time passes before each action.
    fn begin(&mut self, action: &str, detail: &str) {
        self.site.fake.wait(10);
        self.history.push(format!("{action} {detail}"));
    }

    pub fn read(&mut self, key: &str) {
        self.begin("read", key);
        self.site.get(&format!("/{key}"));
    }

    pub fn read_in_second_deployment(&mut self, key: &str) {
        self.begin("read in the second deployment", key);
        self.second.get(&format!("/{key}"));
    }

    pub fn upload(&mut self, key: &str) {
        self.begin("upload", key);
        let bytes = self.ledger.new_version(key, Author::Client, self.site.fake.now());
        if self.send(Method::PUT, key, &bytes) {
            self.ledger.deleted.remove(key);
        }
    }

    pub fn delete(&mut self, key: &str) {
        self.begin("delete", key);
        if self.send(Method::DELETE, key, b"") {
            self.ledger.deleted.insert(key.to_owned());
            self.ledger.deleted_at.insert(key.to_owned(), self.site.fake.now());
        }
    }

    /// Returns whether the endpoint has acknowledged the write.
    fn send(&mut self, method: Method, key: &str, bytes: &[u8]) -> bool {
        self.give_up_current(key);
        let status = block_on(self.site.s3(method, key, &[], bytes)).status;
        self.history.push(format!("  {status}"));
        self.met.extend((status >= 300).then_some("a refused write"));
        status < 300
    }

    /// Whoever writes a key to main gives up what it held, and so what the mirror holds.
    fn give_up_current(&mut self, key: &str) {
        self.ledger.given_up.extend(self.site.fake.held("main", key));
        if self.layout == Layout::Mirrored {
            self.ledger.given_up.extend(self.site.fake.held(self.choices.fallback, key));
        }
    }

    pub fn write_to_fallback(&mut self, key: &str) {
        self.begin("write to the fallback", key);
        let (bucket, name) = self.layout.place_of(key, self.choices);
        let bytes = self.ledger.new_version(key, Author::Production(bucket), self.site.fake.now());
        self.site.fake.put(bucket, &name, bytes.clone());
        self.ledger.production.insert((bucket, name), bytes);
        if self.layout != Layout::Separate {
            self.ledger.deleted.remove(key);
        }
        self.note_outside_change(key);
    }

    pub fn correct_header_in_fallback(&mut self, key: &str) {
        self.begin("correct a header in the fallback", key);
        let (bucket, name) = self.layout.place_of(key, self.choices);
        self.site.fake.bucket(bucket, |bucket| {
            if let Some(object) = bucket.objects.get_mut(&name) {
                object.metadata.set("cache-control", &format!("max-age={}", self.history.len()));
                object.modified = bucket.now;
            }
        });
        self.note_outside_change(key);
    }

    pub fn remove_from_fallback(&mut self, key: &str) {
        self.begin("remove from the fallback", key);
        let (bucket, name) = self.layout.place_of(key, self.choices);
        self.site.fake.remove(bucket, &name);
        self.ledger.production.remove(&(bucket, name));
        self.note_outside_change(key);
    }

    pub fn empty_fallback(&mut self) {
        for key in KEYS {
            self.remove_from_fallback(key);
        }
    }

    pub fn write_to_main(&mut self, key: &str) {
        if self.layout != Layout::Aliased {
            self.begin("write directly to main", key);
            self.give_up_current(key);
            let bytes = self.ledger.new_version(key, Author::Client, self.site.fake.now());
            self.site.fake.put("main", key, bytes);
            self.ledger.deleted.remove(key);
            self.note_outside_change(key);
        }
    }

    /// A lifecycle rule does this, and so does an operator who resolves a conflict by hand.
    pub fn expire_in_main(&mut self, key: &str) {
        if self.layout != Layout::Aliased && self.site.fake.held("main", key).is_some() {
            self.begin("expire in main", key);
            self.site.fake.remove("main", key);
            self.note_outside_change(key);
        }
    }

    pub fn deny_in_main(&mut self, key: Option<&'static str>) {
        self.begin("deny in main", key.unwrap_or("nothing"));
        self.site.fake.bucket("main", |main| main.fails_reads = key.map(|key| (key, 403)));
        for other in KEYS.into_iter().filter(|other| key.is_some_and(|key| other.starts_with(key))) {
            self.note_outside_change(other);
        }
    }

    /// The Worker must notice this by itself, so the ledger excuses no verdict for it.
    pub fn empty_main(&mut self) {
        if self.layout == Layout::Separate {
            self.begin("empty main", "");
            self.site.fake.bucket("main", |main| {
                main.objects.clear();
                main.delete_markers.clear();
            });
            self.ledger.deleted.clear();
            self.ledger.note_what_is_left(&self.site.fake);
        }
    }

    fn note_outside_change(&mut self, key: &str) {
        self.ledger.changed_outside.insert(key.to_owned(), self.site.fake.now());
        self.ledger.note_what_is_left(&self.site.fake);
    }

    pub fn swap_fallback(&mut self) {
        if self.layout == Layout::Separate {
            self.choices.fallback = if self.choices.fallback == "old" { "new" } else { "old" };
            self.begin("point the fallback at", self.choices.fallback);
            self.redeploy();
        }
    }

    /// A fallback that is skipped is no fallback, so nothing protects it if it is main's own storage.
    pub fn toggle_skip_fallback(&mut self) {
        if !self.layout.shares_storage() {
            self.choices.skips_fallback ^= true;
            self.begin("set SKIP_FALLBACK to", &self.choices.skips_fallback.to_string());
            self.redeploy();
        }
    }

    fn redeploy(&mut self) {
        self.site = self.site.redeploy(&self.layout.settings(self.choices));
        self.second = self.site.beside(&self.layout.shared_settings(self.choices));
    }

    /// A prune is this preview and `apply_preview`, for each idle fork.
    pub fn preview_reset(&mut self) {
        self.begin("preview a reset", "");
        self.preview.clear();
        let mut cursor = Some(String::new());
        while let Some(next) = cursor {
            let (_, page) = self.site.admin(&format!("changes?cursor={next}"), None);
            self.history.push(format!("  {page}"));
            for change in page["changes"].as_array().into_iter().flatten() {
                if change["last_copy"] == true {
                    self.met.push("a last copy");
                } else {
                    self.preview.push((
                        change["version"].clone(),
                        self.site.fake.held("main", change["key"].as_str().unwrap()),
                    ));
                }
            }
            cursor = page["cursor"].as_str().map(str::to_owned);
        }
    }

    pub fn apply_preview(&mut self) {
        self.begin("apply the preview", "");
        let (versions, bytes): (Vec<_>, Vec<_>) = std::mem::take(&mut self.preview).into_iter().unzip();
        self.ledger.given_up.extend(bytes.into_iter().flatten());
        self.reset(json!({ "prefix": "", "listed": versions }));
    }

    /// The released API has no preview. Its caller gives up the fork's uploads, and no copy.
    pub fn reset_without_preview(&mut self) {
        self.begin("reset without a preview", "");
        if self.layout != Layout::Mirrored {
            self.ledger.give_up_uploads();
        }
        self.reset(json!({ "prefix": "" }));
    }

    fn reset(&mut self, mut request: Value) {
        let is_done = (0..20).any(|_| {
            let (status, answer) = self.site.admin("reset", Some(&request));
            self.history.push(format!("  {answer}"));
            self.met.extend(answer.get("kept").map(|_| "a kept change"));
            request["cursor"] = answer["cursor"].clone();
            self.ledger.has_just_reset = answer["done"] == true;
            status != 200 || answer["done"] == true
        });
        assert!(is_done, "the reset does not end");
        self.ledger.deleted = self.ledger.deleted.iter().filter(|key| self.is_marked(key)).cloned().collect();
    }

    pub fn read_report(&mut self) {
        let lines = self.site.report();
        self.begin("read the report", &lines.join(", "));
        let keys = lines.iter().filter_map(|line| line.strip_prefix("conflict ").or(line.strip_prefix("unreachable ")));
        self.report = Some((self.site.status()["report_id"].clone(), keys.map(str::to_owned).collect()));
    }

    pub fn accept_report(&mut self) {
        let Some((id, keys)) = self.report.take().filter(|(id, _)| !id.is_null()) else { return };
        self.begin("accept the report", "");
        let request = json!({ "accept": ["conflict", "unreachable"], "report_id": id });
        if self.site.admin("migration", Some(&request)).0 == 200 {
            self.ledger.waived.extend(keys);
            self.work(100);
        }
    }

    pub fn start_migration(&mut self, is_for_one_prefix: bool) {
        let prefix = if is_for_one_prefix { "a" } else { "" };
        self.begin("start a migration", prefix);
        self.site.admin("migration", Some(&json!({ "prefix": prefix })));
    }

    /// Runs up to this many alarms and deliveries.
    pub fn work(&mut self, most: usize) {
        self.begin("work for up to", &most.to_string());
        (0..most).all(|_| self.site.step());
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("The schedule was:\n{}", self.history.join("\n"));
        }
    }
}
