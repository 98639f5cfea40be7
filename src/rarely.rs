//! Keeping rare paths out of a plain read's way.

use futures_util::future::LocalBoxFuture;

/// Awaited in place, a future's state and code become part of its caller's, and every request pays for their size.
#[inline(never)]
pub fn rarely<'a, T>(work: impl Future<Output = T> + 'a) -> LocalBoxFuture<'a, T> {
    // Else the optimiser sees through the box.
    std::hint::black_box(Box::pin(work))
}
