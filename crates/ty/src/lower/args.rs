//! The generic arguments of one path segment, each lowered under its parameter's kind.

use std::borrow::Cow;

use teras_hir::diagnostic::Part;
use teras_hir::signature::{IndexKind, ParamKind, WherePredicate};
use teras_hir::store::{Bound, Expr, GenericArg, Segment, TypeRef};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site, signature};

use super::Lowering;
use super::kinds::describe_kind;
use crate::capability::Kind;
use crate::decl::{self, ParamDecl};
use crate::{Arg, Args, Const, Fold, Region, Ty, TyKind};

/// Each of an item's arguments left to inference.
pub fn hole_args(db: &dyn Db, def: DefId) -> Args {
    decl::generics(db, def).params.iter().map(|param| hole(param.kind)).collect()
}

fn hole(kind: ParamKind) -> Arg {
    match kind {
        ParamKind::Lifetime => Arg::Region(Region::Erased),
        ParamKind::Type | ParamKind::Index(_) => Arg::Type(Ty::new(TyKind::Hole)),
        ParamKind::Const => Arg::Const(Const::Hole),
        ParamKind::Level | ParamKind::Taint | ParamKind::Effect => Arg::Erased,
    }
}

fn error_arg(kind: ParamKind) -> Arg {
    match kind {
        ParamKind::Type | ParamKind::Index(_) => Arg::Type(Ty::error()),
        ParamKind::Const => Arg::Const(Const::Error),
        _ => hole(kind),
    }
}

/// What a segment that spells no arguments means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Omitted {
    /// In an expression or a pattern.
    Inferred,
    /// In a type or a bound.
    Defaulted,
}

impl<'a> Lowering<'a> {
    /// `parent` followed by the own arguments of `def`, as an expression spells them.
    pub fn args(
        &mut self,
        def: DefId,
        parent: &[Arg],
        segment: Option<&'a Segment>,
        site: Site,
    ) -> Args {
        if let Some(segment) = segment {
            self.forbid_bindings(segment, site);
        }
        self.segment_args(def, parent, segment, Omitted::Inferred, site)
    }

    /// `known`, which for a trait holds `Self`, followed by the rest of the arguments of `def`.
    pub(super) fn segment_args(
        &mut self,
        def: DefId,
        known: &[Arg],
        segment: Option<&'a Segment>,
        omitted: Omitted,
        site: Site,
    ) -> Args {
        let params = decl::generics(self.db, def).params.get(known.len()..).unwrap_or_default();
        let written = segment.map_or(&[][..], |segment| &segment.args);
        let (mut lifetimes, others): (Vec<_>, Vec<_>) =
            written.iter().partition(|arg| matches!(arg, GenericArg::Lifetime(_)));
        if written.iter().skip(lifetimes.len()).any(|arg| matches!(arg, GenericArg::Lifetime(_)))
            && Kind::of_item(self.db, def) != Some(Kind::Scoped)
        {
            self.error(
                Code::IllFormedType,
                site,
                "lifetimes come before the other generic arguments",
            );
        }
        let mut params = Cow::Borrowed(params);
        if !lifetimes.is_empty()
            && !self.hide_late_lifetimes(def, known.len(), params.to_mut(), lifetimes.len(), site)
        {
            lifetimes.clear();
        }
        let infers_rest = omitted == Omitted::Inferred && others.is_empty();
        let given = (lifetimes.len(), others.len());
        let is_counted_right =
            self.check_counts(def, known.len(), &params, given, infers_rest, site);

        let (mut lifetimes, mut others) = (lifetimes.into_iter(), others.into_iter());
        let mut args = known.to_vec();
        for param in params.iter() {
            let is_lifetime = param.kind == ParamKind::Lifetime;
            let spelled = match (param.is_implicit, is_lifetime) {
                (true, _) => None,
                (false, true) => lifetimes.next(),
                (false, false) => others.next(),
            };
            let arg = match spelled {
                Some(arg) => self.generic_arg(arg, def, &args, param.kind, site),
                None if !is_counted_right => error_arg(param.kind),
                None if is_lifetime && omitted == Omitted::Defaulted => {
                    Arg::Region(self.region(None, site))
                }
                None if is_lifetime || param.is_implicit || infers_rest => hole(param.kind),
                None => match decl::param_default(self.db, def, args.len()) {
                    Some(default) => default.substitute(&args),
                    None => hole(param.kind),
                },
            };
            args.push(arg);
        }
        Args::from_slice(&args)
    }

    /// Makes implicit the lifetimes that a function takes anew at each call. Says whether the
    /// `given` ones can stand for the rest.
    fn hide_late_lifetimes(
        &mut self,
        def: DefId,
        first: usize,
        params: &mut [ParamDecl],
        given: usize,
        site: Site,
    ) -> bool {
        let early = decl::early_lifetimes(self.db, def);
        let mut has_late = false;
        for (param, index) in params.iter_mut().zip(first as u32..) {
            if param.kind == ParamKind::Lifetime && !early.contains(&index) {
                (param.is_implicit, has_late) = (true, true);
            }
        }
        if !has_late || given == early.len() {
            return true;
        }
        let is_method_call = matches!(site.node, Node::Member(_))
            || matches!(site.node, Node::Expr(_, expr) if matches!(self.store.exprs[expr], Expr::MethodCall { .. }));
        if !is_method_call {
            let message = format!(
                "`{}` takes its lifetimes from each call, so they cannot be written",
                def.name(self.db)
            );
            self.report(
                Diagnostic::error(Code::IllFormedType, site, message).with_help("leave them out"),
            );
        }
        false
    }

    fn check_counts(
        &mut self,
        def: DefId,
        first: usize,
        params: &[ParamDecl],
        (lifetimes, others): (usize, usize),
        infers_rest: bool,
        site: Site,
    ) -> bool {
        let spellable = || params.iter().zip(first..).filter(|(param, _)| !param.is_implicit);
        let wanted_lifetimes =
            spellable().filter(|(param, _)| param.kind == ParamKind::Lifetime).count();
        let most = spellable().count() - wanted_lifetimes;
        // A call may leave its trailing levels, taints and rows to the flow checker.
        let is_call = self.part == Part::Body && def.kind(self.db) == DefKind::Function;
        let least = || {
            let is_required = |(param, index): &(&ParamDecl, usize)| match param.kind {
                ParamKind::Level | ParamKind::Taint | ParamKind::Effect if is_call => false,
                _ => !decl::has_default(self.db, def, *index),
            };
            let others = spellable().filter(|(param, _)| param.kind != ParamKind::Lifetime);
            others.zip(1..).filter(|(param, _)| is_required(param)).last().map_or(0, |last| last.1)
        };
        let (noun, wanted, found, bound) = if lifetimes != 0 && lifetimes != wanted_lifetimes {
            ("lifetime", wanted_lifetimes, lifetimes, "")
        } else if others > most {
            ("generic argument", most, others, if least() < most { "at most " } else { "" })
        } else if others < most && !infers_rest && others < least() {
            ("generic argument", least(), others, if least() < most { "at least " } else { "" })
        } else {
            return true;
        };
        let message = format!(
            "`{}` takes {bound}{}, but {found} {} given",
            def.name(self.db),
            count(wanted, noun),
            if found == 1 { "is" } else { "are" },
        );
        let mut diagnostic = Diagnostic::error(Code::IllFormedType, site, message);
        let names: Vec<&str> = spellable().map(|(param, _)| param.name.as_str()).collect();
        if !names.is_empty() {
            let declared =
                format!("it is declared as `{}<{}>`", def.name(self.db), names.join(", "));
            diagnostic = diagnostic.with_help(declared);
        }
        self.report(diagnostic);
        false
    }

    /// The argument for the parameter of `def` that follows `earlier`.
    pub(crate) fn generic_arg(
        &mut self,
        arg: &'a GenericArg,
        def: DefId,
        earlier: &[Arg],
        kind: ParamKind,
        site: Site,
    ) -> Arg {
        let const_type = || decl::const_param_type(self.db, def, earlier.len());
        if kind == ParamKind::Const
            && Kind::of_item(self.db, def) == Some(Kind::Listen)
            && !self.def.is_in_library(self.db)
            && let Some(ports) = self.ports(arg, site)
        {
            return Arg::Const(ports);
        }
        let found = match (arg, kind) {
            (&GenericArg::Type(id), _) if self.store.types[id] == TypeRef::Infer => {
                return if self.allows_hole(self.site(id)) { hole(kind) } else { error_arg(kind) };
            }
            (GenericArg::Lifetime(name), ParamKind::Lifetime) => {
                return Arg::Region(self.region(Some(name), site));
            }
            (&GenericArg::Type(id), _)
                if earlier.is_empty()
                    && def.as_lang_item(self.db) == Some(teras_hir::LangItem::Handler) =>
            {
                return Arg::Type(self.handled_effect(id));
            }
            (&GenericArg::Type(id), ParamKind::Type) => {
                let is_object = matches!(self.store.types[id], TypeRef::Dyn(_));
                let has_own = matches!(&self.store.types[id], TypeRef::Dyn(bounds) if bounds.iter().any(|bound| matches!(bound, Bound::Lifetime(_))));
                let defaults = if is_object && !has_own {
                    object_defaults(self.db, def, earlier)
                } else {
                    Vec::new()
                };
                if defaults.len() > 1 && self.part == Part::Signature {
                    let message = format!(
                        "`{}` offers this `dyn` type more than one lifetime",
                        def.name(self.db)
                    );
                    self.report(
                        Diagnostic::error(Code::IllFormedType, self.site(id), message)
                            .with_help("choose one, as in `dyn Trait + 'a`"),
                    );
                }
                let default = defaults.first().copied();
                return Arg::Type(self.ty_with_object_default(id, default));
            }
            (&GenericArg::Type(id), ParamKind::Index(kind)) => {
                return Arg::Type(self.index(id, kind));
            }
            (&GenericArg::Type(id), ParamKind::Level) => return Arg::Level(self.level(id)),
            (&GenericArg::Type(id), ParamKind::Taint) => return Arg::Taint(self.taint(id)),
            (&GenericArg::Type(id), ParamKind::Effect) => {
                return self.row_of(&[id], None).map_or(Arg::Erased, Arg::Row);
            }
            (GenericArg::Row(row), ParamKind::Effect) => {
                return self.row(row).map_or(Arg::Erased, Arg::Row);
            }
            (&GenericArg::Const(expr), ParamKind::Index(IndexKind::Role)) => {
                return Arg::Type(self.role_literal(expr));
            }
            (&GenericArg::Const(expr), ParamKind::Const) => {
                return Arg::Const(self.constant(expr, const_type()));
            }
            (&GenericArg::Type(id), _) => match &self.store.types[id] {
                TypeRef::Path(path) if kind == ParamKind::Const => {
                    return Arg::Const(self.constant_path(path, const_type(), self.site(id)));
                }
                TypeRef::Missing => return error_arg(kind),
                _ => "a type",
            },
            (GenericArg::Lifetime(_), _) => "a lifetime",
            (GenericArg::Const(_), _) => "a constant",
            (GenericArg::Row(_), _) => "an effect row",
        };
        self.error(
            Code::KindMismatch,
            site,
            format!("expected {}, found {found}", describe_kind(kind)),
        );
        error_arg(kind)
    }

    pub(super) fn forbid_bindings(&mut self, segment: &Segment, site: Site) {
        if segment.is_parenthesized {
            let message =
                format!("`{}(…)` can stand only in a bound on an `Fn` trait", segment.name);
            self.error(Code::IllFormedType, site, message);
        } else if let Some((name, _)) = segment.bindings.first() {
            let message =
                format!("`{name}` can be constrained only in a bound, or after `dyn` or `impl`");
            self.error(Code::IllFormedType, site, message);
        }
    }

    pub(super) fn forbid_args(&mut self, segment: &Segment, site: Site) {
        if !segment.args.is_empty() || !segment.bindings.is_empty() {
            self.error(
                Code::IllFormedType,
                site,
                format!("`{}` takes no generic arguments", segment.name),
            );
        }
    }
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    match number {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{number} {noun}s"),
    }
}

/// Where `def` declares `T: 'a`, a `dyn` type given for `T` lives for the argument of `'a`.
fn object_defaults(db: &dyn Db, def: DefId, earlier: &[Arg]) -> Vec<Region> {
    let lowering = Lowering::for_signature(db, def);
    let mut names = Vec::new();
    for predicate in &signature(db, def).predicates {
        if let WherePredicate::Bounds { subject, bounds, .. } = predicate
            && lowering
                .as_param(*subject)
                .is_some_and(|found| found.param.index as usize == earlier.len())
        {
            names.extend(bounds.iter().filter_map(|bound| match bound {
                Bound::Lifetime(name) => Some(name),
                _ => None,
            }));
        }
    }
    names.dedup();
    let region = |name: &teras_hir::Name| match lowering
        .find_param(name)
        .and_then(|found| earlier.get(found.param.index as usize))
    {
        Some(&Arg::Region(region)) => region,
        _ => Region::Static,
    };
    names.into_iter().map(region).collect()
}
