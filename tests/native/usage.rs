//! The usage figures stay within their bounds, however many keys, isolates and days there are.

use std::time::Duration;

use serde_json::{Value, json};

use super::fake::{Fake, Storage};
use crate::backend::ProxyBackend;
use crate::config::Site;
use crate::context::tally::{Ending, Tally};
use crate::usage::{Ledger, Report};

#[derive(Default)]
struct Object {
    fake: Fake,
    ledger: Ledger,
}

impl Object {
    fn call(&self, command: &Value) -> String {
        self.ledger
            .handle(&Storage { fake: &self.fake, is_journal: false }, &command.to_string(), self.fake.now())
            .unwrap()
    }

    fn send(&self, ending: Ending, keys: impl IntoIterator<Item = String>) {
        let mut tally = Tally::default();
        for key in keys {
            tally.count_request(ending, &Site::of_host(&"h".repeat(253)), &key, self.fake.now());
        }
        self.call(&json!({ "Add": tally }));
    }

    fn wait(&self, time: Duration) {
        self.fake.elapsed.update(|elapsed| elapsed + time);
        if self.fake.alarm.get().is_some_and(|due| due <= self.fake.elapsed.get()) {
            self.fake.alarm.take();
            self.call(&json!("Alarm"));
        }
    }

    fn report(&self, days: u64) -> Value {
        let tally = serde_json::from_str(&self.call(&json!({ "Read": { "days": days } }))).unwrap();
        json!(Report::new(tally, days, self.fake.now()))
    }
}

#[test]
fn a_flood_of_keys_fits_one_row_and_does_not_hide_the_frequent_one() {
    let object = Object::default();
    for batch in 0..10 {
        for ending in [Ending::Missing, Ending::Fallback] {
            let key = |index| {
                if index % 50 == 0 { "logo.png".into() } else { format!("{batch} {index} {}", "\"\u{1}".repeat(500)) }
            };
            object.send(ending, (0..1000).map(key));
        }
        object.wait(Duration::from_secs(10));
        assert!(object.fake.rows.borrow().values().all(|row| row.len() < 2_000_000));
    }
    let report = object.report(7);
    assert_eq!(report["requests"]["missing"], 10_000);
    assert_eq!(
        [&report["top_missing"][0]["key"], &report["top_missing"][0]["count"]],
        [&json!("logo.png"), &json!(200)]
    );
}

#[test]
fn a_busy_day_takes_about_a_third_of_the_free_plans_rows() {
    let object = Object::default();
    // Twenty isolates report for an hour, each every ten seconds.
    for _ in 0..7200 {
        object.send(Ending::Main, ["a".into()]);
        object.wait(Duration::from_millis(500));
    }
    assert!(object.fake.rows_written.get() * 24 <= 34_560 + 48, "{}", object.fake.rows_written.get());
    assert_eq!(object.report(1)["requests"]["main"], 7200);
}

#[test]
fn old_days_go_and_the_last_fallback_hit_stays() {
    let object = Object::default();
    object.send(Ending::Fallback, ["a".into()]);
    let last_hit = object.report(1)["last_fallback_hit"].clone();
    for _ in 0..200 {
        object.wait(Duration::from_hours(24));
        object.send(Ending::Main, ["a".into()]);
    }
    assert_eq!(object.fake.rows.borrow().len(), 91);
    let report = object.report(7);
    assert_eq!(report["requests"], json!({ "main": 7, "fallback": 0, "missing": 0, "failed": 0 }));
    assert!(last_hit.is_string() && report["last_fallback_hit"] == last_hit);
}
