//! From a path as it is written to the names of the file that it stands for.

use std::ffi::OsString;
use std::io;
use std::path::{Component, Path, PathBuf};

use teras_authority::{Anchor, Branch, PathPattern};

use super::invalid;

const MAX_LINKS: usize = 40;

/// The files that a pattern names, seen from one working directory.
pub(super) struct Region<'a> {
    pub pattern: &'a PathPattern,
    /// Absolute, and without links.
    pub home: &'a Path,
}

impl Region<'_> {
    fn base(&self, branch: &Branch) -> &Path {
        let above = match branch.anchor {
            Anchor::Root => None,
            Anchor::Above(count) => self.home.ancestors().nth(count),
        };
        above.unwrap_or(Path::new("/"))
    }

    fn any_branch(&self, path: &Path, test: fn(&Branch, &[&str]) -> bool) -> bool {
        self.pattern.branches.iter().any(|branch| {
            let below = path.strip_prefix(self.base(branch)).ok();
            let names = below.and_then(|it| it.iter().map(|name| name.to_str()).collect());
            names.is_some_and(|names: Vec<&str>| test(branch, &names))
        })
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.any_branch(path, Branch::matches)
    }

    /// The absolute path without `..` and links. It is only a proposal, since the links may change.
    ///
    /// Nothing outside the pattern is looked at, so the answer tells nothing about what is there.
    pub fn resolve(&self, written: &Path, follows_last: bool) -> io::Result<PathBuf> {
        let mut path = self.home.to_owned();
        let mut waiting: Vec<OsString> = Vec::new();
        let push = |waiting: &mut Vec<OsString>, steps: &Path| {
            let steps = steps.components().rev().filter(|step| *step != Component::CurDir);
            waiting.extend(steps.map(|step| step.as_os_str().to_owned()));
        };
        push(&mut waiting, written);
        let mut links = 0;
        while let Some(step) = waiting.pop() {
            if step == ".." {
                path.pop();
                continue;
            }
            path.push(step);
            if (follows_last || !waiting.is_empty())
                && self.any_branch(&path, Branch::passes_through)
                && let Ok(target) = path.read_link()
            {
                links += 1;
                if links > MAX_LINKS {
                    return Err(invalid(format!("it leads through more than {MAX_LINKS} links")));
                }
                path.pop();
                push(&mut waiting, &target);
            }
        }
        Ok(path)
    }
}
