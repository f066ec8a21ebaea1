//! Which item of one side answers to an item of the other.

use std::mem::discriminant;

use rustc_hash::FxHashMap;
use wasmparser::names::split_canonical_version;

use super::{Comparison, Rules};
use crate::model::Item;

/// `api`, of `shop:cart/api@1.0.0`.
pub fn short_name(name: &str) -> &str {
    let (path, _) = split_version(name);
    path.rsplit('/').next().unwrap_or(path)
}

fn split_version(name: &str) -> (&str, Option<&str>) {
    match name.split_once('@') {
        // A name such as `url=<…>` holds free text.
        Some((path, version)) if !name.contains('=') => (path, Some(version)),
        _ => (name, None),
    }
}

/// What semantic versioning keeps the same among compatible versions: `1` of `1.4.2`, `0.2` of `0.2.7`.
fn track(name: &str) -> Option<&str> {
    let version = split_version(name).1?;
    Some(split_canonical_version(version).map_or(version, |(track, _)| track))
}

pub(super) struct Directory<'a> {
    by_short_name: FxHashMap<String, Vec<&'a Item>>,
    has_plain_names: bool,
}

impl<'a> Directory<'a> {
    pub(super) fn new(items: &'a [Item], rules: Rules<'_>) -> Directory<'a> {
        let mut by_short_name: FxHashMap<String, Vec<&Item>> = FxHashMap::default();
        for item in items {
            by_short_name.entry(short_name(&item.name).to_lowercase()).or_default().push(item);
        }
        Directory { by_short_name, has_plain_names: rules.has_plain_names }
    }

    fn namesakes(&self, item: &Item) -> &[&'a Item] {
        self.by_short_name.get(&short_name(&item.name).to_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// The best match, which may still have the wrong version or kind.
    pub(super) fn find(&self, wanted: &Item) -> Option<&'a Item> {
        let path = split_version(&wanted.name).0;
        let namesakes = self.namesakes(wanted).iter().copied();
        let matches =
            namesakes.filter(|it| self.has_plain_names || split_version(&it.name).0 == path);
        matches.min_by_key(|item| {
            (
                item.name != wanted.name,
                discriminant(&item.value) != discriminant(&wanted.value),
                track(&item.name) != track(&wanted.name),
            )
        })
    }

    /// The short name of one of its own items, unless another shares that.
    pub(super) fn shown<'i>(&self, item: &'i Item) -> &'i str {
        if self.namesakes(item).len() == 1 { short_name(&item.name) } else { &item.name }
    }
}

impl Comparison<'_> {
    pub(super) fn is_same_name(&self, a: &str, b: &str) -> bool {
        a == b || self.rules.has_plain_names && a.eq_ignore_ascii_case(b)
    }

    pub(super) fn versions(&mut self, given: &str, wanted: &str) {
        if given == wanted || self.rules.has_plain_names {
            return;
        }
        if track(given) != track(wanted) {
            self.refuse(format!("{given} is not a version that is compatible with {wanted}"));
        } else if self.rules.has_exact_names {
            self.widen(format!("{given} stands for {wanted}"));
        }
    }
}
