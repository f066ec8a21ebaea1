//! Whether one capability allows all that another does.

use teras_authority::{HostPattern, PathPattern, Ports, Scope};
use teras_hir::{Code, Db, Diagnostic, LangItem, Site, lang_item};

use super::{Access, Kind, declared, layers, text_of};
use crate::inclusion::{Inclusion, inclusion};
use crate::subtype::{Refusal, Verdict};
use crate::table::Table;
use crate::{Arg, Args, Const, Fold, Predicate, TraitRef, Ty, TyKind};

const ONLY_LESS: &str = "a capability can only become one that allows less; take the one that is \
    needed as a parameter";

fn violation(message: String) -> Refusal {
    Refusal::new(Code::CapabilityViolation, message, Some(ONLY_LESS.to_owned()))
}

fn malformed(pattern: &str) -> Refusal {
    let message = format!("{pattern:?} is a malformed pattern, so it allows nothing");
    Refusal::new(Code::IllFormedType, message, None)
}

struct Comparison<'t, 'db> {
    table: &'t mut Table<'db>,
    db: &'db dyn Db,
    /// The `where C <: D` in force. Each is tried once, so the search ends.
    assumed: Vec<Option<(Ty, Ty)>>,
}

impl Table<'_> {
    /// Whether it is a capability, or a parameter that is known to be one.
    pub fn is_capability(&self, ty: Ty) -> bool {
        match ty.kind() {
            TyKind::Adt(adt, _) => Kind::of_item(self.db, adt).is_some(),
            TyKind::Param(_) | TyKind::Projection(..) => {
                self.assumed(LangItem::Capability).any(|args| args[0] == Arg::Type(ty))
            }
            _ => false,
        }
    }

    fn assumed(&self, item: LangItem) -> impl Iterator<Item = Args> + use<> {
        let def = lang_item(self.db, item);
        self.assumptions().iter().filter_map(move |predicate| match predicate {
            Predicate::Trait(bound, _) if Some(bound.def) == def => Some(bound.args),
            _ => None,
        })
    }

    /// Whether `held` can be converted to `wanted`. Changes nothing when it cannot.
    pub fn attenuates(&mut self, held: Ty, wanted: Ty) -> Verdict {
        let (held, wanted) = (self.resolve(held), self.resolve(wanted));
        if !self.is_capability(held) || !self.is_capability(wanted) {
            return Err(Refusal::Unrelated);
        }
        let pair = |args: Args| args[0].as_type().zip(args.get().get(1)?.as_type());
        let assumed = self.assumed(LangItem::Attenuates).map(pair).collect();
        Comparison { db: self.db, table: self, assumed }.attempt(held, wanted)
    }

    /// The same for a bound, through which the arguments of a declared capability cannot be followed.
    pub(crate) fn meets_capability_bound(&mut self, held: Ty, wanted: Ty) -> Verdict {
        self.attenuates(held, wanted)?;
        generic_permits(self.db, self.resolve(wanted))
    }
}

/// Refuses a declared capability that has generic arguments, whose lifetimes no bound keeps.
pub(crate) fn generic_permits(db: &dyn Db, wanted: Ty) -> Verdict {
    match super::permits_of(db, wanted).map(Ty::kind) {
        Some(TyKind::Adt(def, args)) if !args.is_empty() => {
            let name = def.name(db);
            let message = format!("`{name}` is generic, so `attenuate` and `<:` cannot lead to it");
            let help = "convert it by passing it, or a reference to it, where the type is written";
            Err(Refusal::new(Code::Unsupported, message, Some(help.to_owned())))
        }
        _ => Ok(()),
    }
}

impl Comparison<'_, '_> {
    fn attempt(&mut self, held: Ty, wanted: Ty) -> Verdict {
        let snapshot = self.table.snapshot();
        let verdict = self.compare(held, wanted);
        if verdict.is_err() {
            self.table.rollback(snapshot);
        }
        verdict
    }

    fn compare(&mut self, held: Ty, wanted: Ty) -> Verdict {
        if held.has_error() || wanted.has_error() || self.table.unify(held, wanted).is_ok() {
            return Ok(());
        }
        let own = match (Kind::of(self.db, held), Kind::of(self.db, wanted)) {
            (Some((kind, args)), other) if let Some(position) = kind.wrapped() => {
                self.wrapper(held, kind, args, position, wanted, other)
            }
            (Some(own), Some(other)) => self.plain(held, own, wanted, other),
            _ => Err(self.unknown(held, wanted)),
        };
        own.or_else(|refusal| self.by_assumption(held, wanted).unwrap_or(Err(refusal)))
    }

    /// `None` if no assumption speaks of either.
    fn by_assumption(&mut self, held: Ty, wanted: Ty) -> Option<Verdict> {
        let mut first = None;
        for index in 0..self.assumed.len() {
            let rest = match self.assumed[index] {
                Some((from, to)) if from == held => (to, wanted),
                Some((from, to)) if to == wanted && Kind::of(self.db, to).is_none() => (held, from),
                _ => continue,
            };
            self.assumed[index] = None;
            match self.attempt(rest.0, rest.1) {
                Ok(()) => return Some(Ok(())),
                refused => first = first.or(Some(refused)),
            }
        }
        first
    }

    fn unknown(&self, held: Ty, wanted: Ty) -> Refusal {
        let [held, wanted] = [held, wanted].map(|ty| ty.display(self.db));
        let message = format!("`{held}` is not known to allow all that `{wanted}` does");
        let help = format!("require it with `where {held} <: {wanted}`");
        Refusal::new(Code::CapabilityViolation, message, Some(help))
    }

    /// A wrapper stays where the same is wanted, and is else left out.
    fn wrapper(
        &mut self,
        held: Ty,
        kind: Kind,
        args: Args,
        position: usize,
        wanted: Ty,
        other: Option<(Kind, Args)>,
    ) -> Verdict {
        let at = |args: Args, index: usize| args[index].as_type().unwrap_or_else(Ty::error);
        let inner = at(args, position);
        let Some((_, other)) = other.filter(|other| other.0 == kind) else {
            return self.compare(inner, wanted);
        };
        if kind != Kind::Delegated || self.table.unify(at(args, 1), at(other, 1)).is_ok() {
            return self.compare(inner, at(other, position));
        }
        self.compare(inner, wanted).map_err(|_| {
            let [own, other] = [args, other].map(|args| at(args, 1).display(self.db));
            let held = held.display(self.db);
            violation(format!("`{held}` is delegated to `{own}`, not to `{other}`"))
        })
    }

    fn plain(&mut self, held: Ty, own: (Kind, Args), wanted: Ty, other: (Kind, Args)) -> Verdict {
        use Kind::*;
        let db = self.db;
        let lacks = |what: String| Err(violation(format!("`{}` {what}", held.display(db))));
        let same_args = |this: &mut Self| this.table.unify_args(own.1, other.1).is_ok();
        let scope = scope_of(db, own.1);
        match (own.0, other.0) {
            (File(a), File(b)) if a == b || a == Access::ReadWrite && b.is_part_of_read_write() => {
                if same_args(self) {
                    Ok(())
                } else {
                    self.paths(held, own.1, wanted, other.1)
                }
            }
            (Network | Connect, Connecting) | (Network | Listen, Listening) => {
                self.compare(held, other.1[0].as_type().unwrap_or_else(Ty::error))
            }
            (Network, Network | Connect | Listen) if scope == Some(Scope::Any) => Ok(()),
            (Network, Network) => match (scope, scope_of(db, other.1)) {
                (_, Some(Scope::None)) => Ok(()),
                (Some(_), Some(scope)) => {
                    lacks(format!("does not reach all the addresses of `{}`", scope.name()))
                }
                _ => Err(self.unknown(held, wanted)),
            },
            (Network, Connect) => match (scope, text_of(other.1).map(HostPattern::parse)) {
                (_, Some(Err(_))) => Ok(()),
                (Some(scope), Some(Ok(hosts))) if scope.includes(hosts.scope()) => Ok(()),
                _ => lacks(format!("may not reach all that `{}` does", wanted.display(db))),
            },
            (Connect, Connect) => match [own.1, other.1]
                .map(|it| text_of(it).map(HostPattern::parse))
            {
                [Some(Ok(own)), Some(Ok(other))] => own.missing_from(&other).map_or(Ok(()), |it| {
                    lacks(format!("does not allow `{it}`, which `{}` does", wanted.display(db)))
                }),
                [_, Some(Err(_))] => Ok(()),
                [Some(Err(_)), _] => Err(malformed(text_of(own.1).unwrap_or_default())),
                _ => Err(self.unknown(held, wanted)),
            },
            (Listen, Listen) => match [own.1, other.1].map(ports_of) {
                [Some(own), Some(other)] => own.missing_from(other).map_or(Ok(()), |port| {
                    lacks(format!(
                        "does not allow port {port}, which `{}` does",
                        wanted.display(db)
                    ))
                }),
                _ => Err(self.unknown(held, wanted)),
            },
            (Root, Product) if same_args(self) => Ok(()),
            (Root | Product, Product) | (Root, Root) => {
                lacks(format!("is not the authority of `{}`", argument(db, other.1)))
            }
            (Declared, Declared) => self.permits(held, own.1, wanted, other.1),
            (_, kind) => lacks(kind.lack().to_owned()),
        }
    }

    fn paths(&self, held: Ty, own: Args, wanted: Ty, other: Args) -> Verdict {
        let (Some(own), Some(other)) = (text_of(own), text_of(other)) else {
            return Err(self.unknown(held, wanted));
        };
        // A malformed pattern allows nothing. One given for a const parameter is not reported.
        let Ok(narrow) = PathPattern::parse(other) else { return Ok(()) };
        let wide = PathPattern::parse(own).map_err(|_| malformed(own))?;
        match inclusion(self.db, &narrow.regex(), &wide.regex()) {
            Inclusion::Included => Ok(()),
            Inclusion::Counterexample(text) => Err(violation(format!(
                "`{}` does not allow the path {:?}, which {other:?} matches",
                held.display(self.db),
                PathPattern::path_of_match(&text),
            ))),
            Inclusion::TooLarge => {
                let message = format!("{own:?} and {other:?} are too intricate to compare");
                let help = "use fewer wildcards, or the same pattern in both places".to_owned();
                Err(Refusal::new(Code::LimitExceeded, message, Some(help)))
            }
        }
    }

    fn permits(&mut self, held: Ty, own: Args, wanted: Ty, other: Args) -> Verdict {
        let kinds = [own, other].map(|args| args[0].as_type().map(Ty::kind));
        let [Some(TyKind::Adt(a, own)), Some(TyKind::Adt(b, other))] = kinds else {
            return Err(self.unknown(held, wanted));
        };
        if !a.is_capability(self.db) || !b.is_capability(self.db) {
            return Err(Refusal::Unrelated);
        }
        match declared::shortfall(self.db, a, b) {
            Some(why) => Err(violation(why)),
            None => self.table.unify_args(own, other).map_err(|_| Refusal::Unrelated),
        }
    }
}

impl Access {
    fn is_part_of_read_write(self) -> bool {
        matches!(self, Access::Read | Access::Write)
    }
}

impl Kind {
    /// What is wrong with a capability of another kind.
    fn lack(self) -> &'static str {
        match self {
            Kind::File(Access::Read) => "does not allow reading files",
            Kind::File(Access::Write) => "does not allow writing files",
            Kind::File(Access::ReadWrite) => "does not allow both reading and writing files",
            Kind::File(Access::Append) => "does not allow appending to files",
            Kind::File(Access::Create) => "does not allow creating files",
            Kind::File(Access::Delete) => "does not allow deleting files",
            Kind::Network => "does not allow all that a `NetworkCap` does",
            Kind::Connect | Kind::Connecting => "does not allow connecting to a host",
            Kind::Listen => "does not allow listening for every peer",
            Kind::Listening => "does not allow listening at a port",
            Kind::Product => "is no product's authority",
            Kind::Root => "is not a product's root capability",
            Kind::Declared => "is not a declared capability, so it has no permits",
            Kind::Revocable => "cannot be revoked; `.revocable()` makes one that can",
            Kind::TimeBound => "does not expire; `.expires_after(…)` makes one that does",
            Kind::Scoped => "has no scope; `.scoped()` makes one that has",
            Kind::Delegated => "is not delegated; `.delegate(…)` makes one that is",
        }
    }
}

fn argument(db: &dyn Db, args: Args) -> String {
    args[0].as_type().unwrap_or_else(Ty::error).display(db)
}

fn scope_of(db: &dyn Db, args: Args) -> Option<Scope> {
    let TyKind::Adt(def, _) = args.first()?.as_type()?.kind() else { return None };
    Scope::ALL.into_iter().find(|scope| scope.name() == def.name(db) && def.is_in_library(db))
}

fn ports_of(args: Args) -> Option<Ports> {
    match args.first()? {
        Arg::Const(Const::Value(bits)) => Some(Ports::from_bits(*bits as u32)),
        _ => None,
    }
}

/// Whether the conversion leaves out a `ScopedCap`. `None` if that depends on a parameter.
pub(crate) fn loses_scope(db: &dyn Db, held: Ty, wanted: Ty) -> Option<bool> {
    let scopes = |ty| {
        layers(db, ty).filter(|&it| matches!(Kind::of(db, it), Some((Kind::Scoped, _)))).count()
    };
    let [own, other] = [held, wanted].map(|ty| super::core(db, ty));
    let is_lost = scopes(held) > scopes(wanted);
    (is_lost || own == other || Kind::of(db, own).is_some()).then_some(is_lost)
}

/// The error for a `where held <: wanted` that does not hold at `site`.
pub(crate) fn unmet_bound(db: &dyn Db, goal: TraitRef, site: Site) -> Diagnostic {
    let (held, wanted) = (goal.self_ty(), goal.type_arg(1).unwrap_or_else(Ty::error));
    let mut table = Table::new(db, site.def);
    // Variables belong to the table in which the bound failed.
    let verdict = (!goal.has_infer()).then(|| table.meets_capability_bound(held, wanted));
    if let Some(Err(Refusal::Index(refusal))) = verdict {
        let error = Diagnostic::error(refusal.code, site, refusal.message);
        return Diagnostic { help: refusal.help, ..error };
    }
    let [held, wanted] = [held, wanted].map(|ty| ty.display(db));
    let message = format!("`{held}` is not a capability that allows all that `{wanted}` does");
    Diagnostic::error(Code::CapabilityViolation, site, message)
}
