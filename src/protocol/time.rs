//! The spellings of a moment. A moment is the time since the Unix epoch.

use std::time::{Duration, UNIX_EPOCH};

use chrono::{DateTime, Datelike, NaiveDate, Timelike};

/// The last second of the year 9999. `httpdate` panics beyond it.
const LATEST: Duration = Duration::from_secs(253_402_300_799);

/// Formats a moment as `Mon, 21 Dec 2026 10:00:00 GMT`.
pub fn http_date(moment: Duration) -> String {
    httpdate::fmt_http_date(UNIX_EPOCH + moment.min(LATEST))
}

/// Formats a moment as `20261221T100000Z`.
pub fn amz_date(moment: Duration) -> String {
    let time = DateTime::from_timestamp(moment.min(LATEST).as_secs().cast_signed(), 0).unwrap_or_default();
    let day = time.year() * 10_000 + (time.month() * 100 + time.day()).cast_signed();
    format!("{day:08}T{:06}Z", time.hour() * 10_000 + time.minute() * 100 + time.second())
}

pub fn parse_amz_date(text: &str) -> Option<Duration> {
    let (day, time) = text.strip_suffix('Z')?.split_once('T')?;
    let digits = |text: &str, count| {
        (text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse::<u32>().ok())?
    };
    let day = digits(day, 8)?;
    let time = digits(time, 6)?;
    let moment = NaiveDate::from_ymd_opt((day / 10_000).cast_signed(), day / 100 % 100, day % 100)?.and_hms_opt(
        time / 10_000,
        time / 100 % 100,
        time % 100,
    )?;
    Some(Duration::from_secs(moment.and_utc().timestamp().try_into().ok()?))
}

pub fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

/// Formats a moment as `2026-12-21T10:00:00.000Z`.
pub fn iso_date(moment: Duration) -> String {
    let compact = amz_date(moment);
    let part = |from, to| compact.get(from..to).unwrap_or_default();
    [part(0, 4), "-", part(4, 6), "-", part(6, 11), ":", part(11, 13), ":", part(13, 15), ".000Z"].concat()
}

/// Parses an ISO 8601 time in UTC. Fractions of a second are dropped, because providers differ on them.
pub fn parse_iso_date(text: &str) -> Option<Duration> {
    parse_amz_date(&(text.get(..19).filter(|_| text.ends_with('Z'))?.replace(['-', ':'], "") + "Z"))
}

pub fn parse_http_date(text: &str) -> Option<Duration> {
    httpdate::parse_http_date(text).ok()?.duration_since(UNIX_EPOCH).ok()
}
