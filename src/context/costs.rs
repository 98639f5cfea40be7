//! The subrequests that each kind of step may need.
//!
//! The Free plan ends an invocation at its 51st. So work that can go on later starts a step only while
//! `Context::subrequests_left` is at least the step's cost. `tests/native/costs.rs` runs the steps against that limit.

/// The platform lets this many connections wait for headers. Work that has the invocation to itself uses them all.
pub const CONNECTIONS: usize = 6;

/// The most requests to run at once beside other work.
pub const AT_ONCE: usize = 5;

/// The subrequests that a page of a fork's changes keeps back for its listings and for retries.
pub const FORK_CHANGES_RESERVE: usize = 8;

/// One page of the folder that holds the forks, with its retries.
pub const FORK_SCAN_PAGE: usize = 10;

/// One step at the end of a reset, such as a listing, or the abort of an upload.
pub const RESET_STEP: usize = 6;

/// The evictions that follow a batch of deletes.
pub const AFTER_DELETES: usize = 2;

/// A client's batch of deletes after its markers are written: the delete, the evictions and the mirror's journal.
pub const DELETING: usize = 6;

/// Looking for one of main's objects in a fallback that has not been proved to be other storage.
pub const RULING_OUT_TWIN: usize = 9;

/// What the optional steps of main's identity proof leave for the write that waits for it.
pub const AFTER_PROOF: usize = 32;

/// What a reset needs for each main once it has chosen its keys: a batch of objects, one of markers, and an eviction.
pub const RESET_BATCHES: usize = 3;

/// One page from each bucket of a listing, with the checks on their order.
pub const LISTING_STEP: usize = 20;

/// A read through the cache, with room for the buckets that are still to be asked.
pub const CACHED_READ: usize = 16;

/// The most that one slice can take, together with fetching all the rest in one request.
pub const SLICE_STEP: usize = 9;

/// A queue message's claim, report and resend.
pub const MESSAGE: usize = 4;

/// The copy of a small object, without asking main first.
pub const PLAIN_COPY: usize = 4;

/// The copy of a small object, after asking main for the key and for its delete marker.
pub const CHECKED_COPY: usize = 7;

/// One step of a copy in parts.
pub const COPY_IN_PARTS: usize = 24;

/// Trying unusual headers, with room for the copies that are under way beside this one.
pub const UNUSUAL_HEADERS: usize = 24;

/// One round of syncing a key to the mirror, including a bucket's first probes.
pub const MIRROR_ROUND: usize = 22;

/// One key or one page of each listing in a migration's pass, with their retries and the queue's.
pub const MIGRATION_STEP: usize = 20;

/// One more file in the admin page's folder.
pub const ADMIN_FILE: usize = 12;

/// `check`'s request for a missing key, with its retry.
pub const CHECK_PROBE: usize = 2;

/// The reads that `check` makes of a bucket after it has probed a missing key.
pub const CHECK_READING: usize = 10;

/// `check`'s writes to main.
pub const CHECK_WRITING: usize = 20;

/// What it adds to those writes to tell main apart from one more bucket.
pub const CHECK_OTHER_BUCKET: usize = 2;

/// `check`'s writes to the mirror.
pub const CHECK_MIRROR: usize = 12;

/// One batch of keys that the second witness accounts for side by side, and the tenants' folders after the last.
pub const WITNESS_BATCH: usize = 22;

/// Reading one seal of a verdict, and telling the Durable Object if it is broken.
pub const SEAL: usize = 6;

/// One bucket's part in a HEAD that misses: the HEAD, the GET that explains it, a probe and a delete marker.
pub const LOOKUP_PER_BUCKET: usize = 4;

/// The two listings with which the search for a misplaced file starts in a bucket, and its first guess.
pub const HINT_START: usize = 14;

/// One guess of that search, with room for those that are under way beside it.
pub const HINT_GUESS: usize = 8;
