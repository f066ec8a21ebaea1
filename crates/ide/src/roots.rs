//! Finds the programs that a file belongs to. A file that no other reaches with `mod` is a root.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use teras_hir::{Crate, Db, File};

use crate::analysis::{Analysis, is_source};
use crate::{guard, normalize};

impl Analysis {
    /// The root of the program that the file is part of, which may be the file itself.
    pub fn root_of(&self, path: &Path) -> PathBuf {
        self.crate_of(path).root(&self.db).path(&self.db).clone()
    }

    pub(crate) fn crate_of(&self, path: &Path) -> Crate {
        self.crates_of(path)[0]
    }

    /// At least one, and `main.teras` before others.
    pub(crate) fn crates_of(&self, path: &Path) -> Vec<Crate> {
        let path = normalize(path);
        if self.db.file_at(&path).is_in_library(&self.db) {
            return vec![self.db.library()];
        }
        let search = || self.roots_reaching(&path, &mut FxHashMap::default());
        let mut roots = guard::contain(search).unwrap_or_default();
        if roots.is_empty() {
            roots.push(path);
        }
        roots.sort_by_key(|root| root.file_stem().is_none_or(|stem| stem != "main"));
        roots.iter().map(|root| self.db.crate_at(root)).collect()
    }

    /// A root in some folder reaches a file through a module named after the first step from that
    /// folder to the file, so only files that declare that name need parsing.
    ///
    /// `is_root` keeps the answers. A file in question counts as no root, which ends a cycle.
    fn roots_reaching(&self, path: &Path, is_root: &mut FxHashMap<PathBuf, bool>) -> Vec<PathBuf> {
        let db = &self.db;
        let mut roots = Vec::new();
        if !is_source(path) {
            return roots;
        }
        is_root.insert(path.to_owned(), false);
        let file = db.file_at(path);
        for step in path.with_extension("").ancestors() {
            let name = step.file_name().and_then(|name| name.to_str());
            let (Some(name), Some(folder)) = (name, step.parent()) else { break };
            if !name.chars().all(is_word_character) {
                break;
            }
            for candidate in self.sources_in(folder) {
                let reaches = candidate != path
                    && module_names(db, db.file_at(&candidate)).iter().any(|known| known == name)
                    && db.crate_at(&candidate).files(db).contains(&file);
                if reaches && !is_root.contains_key(&candidate) {
                    self.roots_reaching(&candidate, is_root);
                }
                if reaches && is_root[&candidate] {
                    roots.push(candidate);
                }
            }
            if !roots.is_empty() {
                break;
            }
        }
        is_root.insert(path.to_owned(), roots.is_empty());
        roots
    }
}

pub(crate) fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Every word that follows `mod`, also in comments and strings: a filter, and no more.
#[salsa::tracked]
fn module_names(db: &dyn Db, file: File) -> Vec<String> {
    let text = file.source(db);
    let after_keyword = text.match_indices("mod").map(|(start, word)| &text[start + word.len()..]);
    after_keyword
        .filter(|rest| rest.starts_with(char::is_whitespace))
        .filter_map(|rest| {
            let rest = rest.trim_start();
            rest.strip_prefix("r#").unwrap_or(rest).split(|c| !is_word_character(c)).next()
        })
        .map(str::to_owned)
        .collect()
}
