//! Sorting by name. Each type that the standard library sorts adds 4 KiB to the Worker, so only this one is.

/// In byte order. Items of the same name keep their order.
pub fn by_name<T>(items: Vec<T>, name: impl Fn(&T) -> &str) -> Vec<T> {
    let order = positions(items.iter().map(name).zip(0..).collect());
    let mut items: Vec<_> = items.into_iter().map(Some).collect();
    order.into_iter().filter_map(|position| items.get_mut(position)?.take()).collect()
}

fn positions(mut names: Vec<(&str, usize)>) -> Vec<usize> {
    names.sort_unstable();
    names.into_iter().map(|(_, position)| position).collect()
}
