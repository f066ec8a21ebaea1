//! `permission` items, and the attributes that name them.

use teras_syntax::{AstNode, SyntaxKind, ast};

use crate::diagnostic::{Code, Diagnostic, Site};
use crate::ids::{Crate, Db, DefId, DefKind, File, Name};
use crate::items::attrs::Meta;
use crate::items::validate::owner_of;
use crate::items::written_items;
use crate::resolve::{Namespace, ResolveError, nearest, path_error, resolve_path};
use crate::store::Path;

/// What a signature says of permissions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PermissionForms {
    pub mentions: Vec<Mention>,
    /// Where `#[enforce]` stands.
    pub enforce: Option<Site>,
    pub is_implicit: bool,
    /// Each list needs one member that is true: an index into `mentions`, and whether it is held.
    pub restriction: Vec<Vec<(usize, bool)>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mention {
    /// `None` in a restriction.
    pub verb: Option<Verb>,
    pub path: Path,
    pub site: Site,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Verb {
    Need,
    Use,
    Deny,
    Grant,
    Revoke,
    Waive,
}

impl Verb {
    pub(crate) const ALL: [Verb; 6] =
        [Verb::Need, Verb::Use, Verb::Deny, Verb::Grant, Verb::Revoke, Verb::Waive];

    /// The name of its attribute.
    pub fn name(self) -> &'static str {
        match self {
            Verb::Need => "need",
            Verb::Use => "use",
            Verb::Deny => "deny",
            Verb::Grant => "grant",
            Verb::Revoke => "revoke",
            Verb::Waive => "waive",
        }
    }
}

impl Mention {
    pub fn permission(&self, db: &dyn Db) -> Option<DefId> {
        let found = resolve_path(db, &self.path, Namespace::Type).ok()?;
        let is_whole = found.segments == self.path.segments.len();
        (is_whole && found.def.kind(db) == DefKind::Permission).then_some(found.def)
    }

    fn fault(&self, db: &dyn Db, krate: Crate) -> Option<Diagnostic> {
        let name = &self.path.segments.last()?.name;
        if let Some(permission) = self.permission(db) {
            let is_idle = self.verb == Some(Verb::Waive) && !forms(db, permission).is_implicit;
            return is_idle.then(|| {
                let message = format!("waiving `{name}` does nothing, as it is not implicit");
                Diagnostic::warning(Code::KindMismatch, self.site, message)
                    .with_help(format!("to demand that it is absent, write `#[deny({name})]`"))
            });
        }
        let names = || declared(db, krate).iter().map(|it| it.name(db));
        let (is_known, near) = (names().any(|known| known == name), nearest(name, names()));
        // `deny` also names warnings, those of Rust among them.
        if self.verb == Some(Verb::Deny) && !is_known && near.is_none() {
            return None;
        }
        match resolve_path(db, &self.path, Namespace::Type) {
            Ok(found) => {
                let (noun, name) = (found.def.kind(db).noun(), found.def.name(db));
                let message = format!("expected a permission, found {noun} `{name}`");
                Some(Diagnostic::error(Code::KindMismatch, self.site, message))
            }
            Err(ResolveError::NotFound { .. } | ResolveError::Unsupported { .. }) if !is_known => {
                let help = near.map_or_else(
                    || format!("declare it with `permission {name};`"),
                    |near| format!("did you mean `{near}`?"),
                );
                let message = format!("there is no permission `{name}`");
                Some(Diagnostic::error(Code::UnresolvedName, self.site, message).with_help(help))
            }
            Err(error) => path_error(db, &self.path, Namespace::Type, &error, self.site),
        }
    }
}

pub fn forms(db: &dyn Db, def: DefId) -> &PermissionForms {
    &crate::signature(db, def).store.permissions
}

/// The permissions of a crate and of those that it depends on.
#[salsa::tracked(returns(deref))]
pub fn declared(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    let crates = krate.dependencies(db).iter().copied().chain([krate]);
    let items = crates.filter(|it| *it != db.library()).flat_map(|it| written_items(db, it));
    items.map(|item| item.def).filter(|def| def.kind(db) == DefKind::Permission).collect()
}

pub(crate) fn item_diagnostics(db: &dyn Db, def: DefId) -> impl Iterator<Item = Diagnostic> {
    forms(db, def).mentions.iter().filter_map(move |mention| mention.fault(db, def.krate(db)))
}

/// Anywhere but on a function, `deny` would take a permission for a warning and do nothing.
pub(crate) fn misplaced_denials(db: &dyn Db, module: DefId, file: File) -> Vec<Diagnostic> {
    let permissions = declared(db, module.krate(db));
    if permissions.is_empty() {
        return Vec::new();
    }
    let mut metas = Vec::new();
    for attr in crate::parse(db, file).syntax().descendants().filter_map(ast::Attr::cast) {
        if owner_of(&attr).is_some_and(|owner| owner.kind() != SyntaxKind::Function) {
            Meta::of(&attr).into_iter().for_each(|meta| meta.expand(&mut metas));
        }
    }
    let is_permission = |path: &Name| {
        permissions.iter().any(|it| path.rsplit("::").next() == Some(it.name(db).as_str()))
    };
    let denied = metas.iter().filter(|meta| meta.name == "deny").flat_map(Meta::arguments);
    let errors = denied.filter(|it| is_permission(&it.name)).map(|it| {
        let message = format!("`#[deny({})]` belongs on a function", it.name);
        Diagnostic::error(Code::Syntax, Site::text(module, it.range), message)
    });
    errors.collect()
}
