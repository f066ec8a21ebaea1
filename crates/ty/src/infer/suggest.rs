//! Errors for a field, method or associated item that is not found, and what may have been meant.

use teras_hir::resolve::{
    import_path, is_field_visible, is_visible, may_lack_traits, nearest, traits_in_scope,
};
use teras_hir::store::{Desugaring, Expr, ExprId};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Name, Node, Site};

use super::autoderef::Autoderef;
use super::checker::{Checker, at};
use super::items;
use super::lookup::{Candidate, Candidates, Miss, Subject};
use super::structs::quoted_list;
use crate::{Fold, Predicate, Ty, TyKind, decl};

/// A search that found nothing.
struct Search<'a> {
    node: Node,
    name: &'a str,
    scope: DefId,
    /// The types whose inherent members were in reach.
    types: &'a [Ty],
    subjects: &'a [Subject],
    /// What was looked for, such as "method".
    noun: &'static str,
}

impl Checker<'_> {
    pub fn report_no_field(&mut self, expr: ExprId, chain: &Autoderef, name: &str) -> Ty {
        let ty = chain.ty_at(0);
        if name.is_empty()
            || self.is_broken(ty)
            || chain.types().any(|it| self.is_doubtful_type(it))
        {
            return self.silenced();
        }
        let message = format!("`{}` has no field `{name}`", self.show(ty));
        let mut error = self.error(Code::NoMember, Node::Member(expr), message);
        let types = self.receiver_types(chain);
        let candidates = self.candidates(&types, name, self.scope);
        let fields = self.visible_fields(&types);
        error.help = if self.pick_method(chain, &candidates).is_ok() {
            Some(format!("`{name}` is a method; call it with `.{name}()`"))
        } else if let Some(near) = nearest(name, fields.iter().cloned()) {
            Some(format!("did you mean `{near}`?"))
        } else if let Some(content) = self.wrapped_content(chain.ty())
            && self.visible_fields(&[content]).iter().any(|field| field == name)
        {
            Some(self.unwrap_help(content))
        } else if matches!(self.kind(ty), TyKind::RawPtr(..)) {
            Some(format!("a raw pointer is not followed by itself; write `(*…).{name}`"))
        } else {
            (!fields.is_empty()).then(|| format!("it has {}", quoted_list(&fields)))
        };
        self.report(error)
    }

    fn visible_fields(&mut self, types: &[Ty]) -> Vec<Name> {
        let mut names = Vec::new();
        for &ty in types {
            match self.kind(ty) {
                TyKind::Adt(def, _) if def.kind(self.db) != DefKind::Enum => {
                    let fields = decl::variants(self.db, def).iter().flat_map(|it| &it.fields);
                    let visible = fields
                        .enumerate()
                        .filter(|(index, _)| is_field_visible(self.db, def, *index, self.scope));
                    names.extend(visible.map(|(_, field)| field.0.clone()));
                }
                TyKind::Tuple(items) => {
                    names.extend((0..items.len()).map(|it| it.to_string().into()))
                }
                _ => {}
            }
        }
        names
    }

    /// The value inside an `Option` or a `Result`.
    fn wrapped_content(&mut self, ty: Ty) -> Option<Ty> {
        let TyKind::Adt(def, args) = self.kind(ty) else { return None };
        let is_wrapper = self.is_lang(def, LangItem::Option) || self.is_lang(def, LangItem::Result);
        let mut content = args.first().filter(|_| is_wrapper)?.as_type()?;
        while let Some(pointee) = self.builtin_pointee(content) {
            content = pointee;
        }
        Some(content)
    }

    fn unwrap_help(&mut self, content: Ty) -> String {
        let content = self.show(content);
        format!("the `{content}` inside has it; take that out with `?`, `match` or `.expect(…)`")
    }

    pub fn report_no_method(
        &mut self,
        expr: ExprId,
        chain: &Autoderef,
        name: &str,
        scope: DefId,
        candidates: &Candidates,
        miss: Miss,
    ) {
        let types = self.receiver_types(chain);
        let forms = self.receiver_forms(chain);
        let subjects: Vec<_> = forms.iter().map(|form| Subject::Receiver(form.2)).collect();
        let node = Node::Member(expr);
        let search =
            Search { node, name, scope, types: &types, subjects: &subjects, noun: "method" };
        let Some(mut error) = self.search_error(&search, candidates, miss) else { return };
        if let (Some(Desugaring::Macro(called)), Expr::MethodCall { receiver, .. }) =
            (self.store.desugared.get(expr), self.expr(expr))
        {
            error.site = self.site(at(*receiver));
            error.message = format!("`{called}!` cannot write to `{}` here", self.show(types[0]));
        }
        if error.code == Code::NoMember && error.help.is_none() {
            error.help = self.method_help(&search, chain, candidates);
        }
        self.report(error);
    }

    fn method_help(
        &mut self,
        search: &Search<'_>,
        chain: &Autoderef,
        candidates: &Candidates,
    ) -> Option<String> {
        let name = search.name;
        if matches!(self.kind(chain.ty()), TyKind::Infer(_)) {
            let example = if self.is_float(chain.ty()) { "2.0_f64" } else { "2_i32" };
            return Some(format!("give the number its exact type first, as in `{example}`"));
        }
        if self.visible_fields(search.types).iter().any(|field| field == name) {
            return Some(format!(
                "`{name}` is a field: remove the parentheses, or call what it holds with `(….{name})()`"
            ));
        }
        if let Some(function) =
            candidates.inherent.iter().find(|it| !items::is_method(self.db, it.item))
        {
            let path = items::qualified_name(self.db, function.item);
            return Some(format!("it takes no `self`; write `{path}`"));
        }
        if let Some(content) = self.wrapped_content(chain.ty())
            && !self.candidates(&[content], name, search.scope).inherent.is_empty()
        {
            return Some(self.unwrap_help(content));
        }
        let is_iterator_method =
            candidates.all().any(|it| self.is_lang(it.container, LangItem::Iterator));
        if is_iterator_method
            && !self.candidates(search.types, "iter", search.scope).inherent.is_empty()
        {
            return Some(format!("`{name}` is a method of iterators; call `.iter()` first"));
        }
        self.general_help(search)
    }

    pub fn report_no_associated(
        &mut self,
        node: Node,
        ty: Ty,
        name: &str,
        scope: DefId,
        candidates: &Candidates,
        miss: Miss,
    ) {
        let node = match node {
            Node::Expr(_, path) => Node::Member(path),
            _ => node,
        };
        let is_enum =
            matches!(ty.kind(), TyKind::Adt(def, _) if def.kind(self.db) == DefKind::Enum);
        let noun = match name.starts_with(char::is_uppercase) {
            true if is_enum => "variant",
            true => "associated constant",
            false => "associated function",
        };
        let search =
            Search { node, name, scope, types: &[ty], subjects: &[Subject::Owner(ty)], noun };
        let Some(mut error) = self.search_error(&search, candidates, miss) else { return };
        if error.code == Code::NoMember && error.help.is_none() {
            let variants = self.variant_help(ty, name).filter(|_| noun == "variant");
            error.help = variants.or_else(|| self.general_help(&search));
        }
        self.report(error);
    }

    pub fn report_no_variant(&mut self, ty: Ty, name: &str, node: Node) {
        if self.is_doubtful_type(ty) {
            return;
        }
        let message = format!("`{}` has no variant `{name}`", self.show(ty));
        let mut error = self.error(Code::NoMember, node, message);
        error.help = self.variant_help(ty, name);
        self.report(error);
    }

    fn variant_help(&mut self, ty: Ty, name: &str) -> Option<String> {
        let TyKind::Adt(def, _) = self.kind(ty) else { return None };
        let names = || def.children(self.db).iter().map(|it| self.name(*it));
        match nearest(name, names().cloned()) {
            Some(near) => Some(format!("did you mean `{near}`?")),
            None => names().next().map(|_| format!("it has {}", quoted_list(names()))),
        }
    }

    fn applies(&mut self, candidate: Candidate, subjects: &[Subject]) -> bool {
        subjects.iter().any(|&subject| self.applies_to(candidate, subject))
    }

    /// `None` where an earlier error explains the miss.
    fn search_error(
        &mut self,
        search: &Search<'_>,
        candidates: &Candidates,
        miss: Miss,
    ) -> Option<Diagnostic> {
        let Search { node, name, noun, .. } = *search;
        if search.types.iter().any(|&ty| self.is_broken(ty)) {
            return None;
        }
        let shown = self.show(search.types[0]);
        if let Miss::Ambiguous(rivals) = miss {
            let is_open = self.table.resolve(search.types[0]).has_infer();
            return (!(is_open && self.has_any_error()))
                .then(|| self.ambiguity(search, &shown, &rivals));
        }
        if let Some(private) =
            candidates.private.iter().find(|it| self.applies(**it, search.subjects))
        {
            let path = items::qualified_name(self.db, private.item);
            let error = self.error(Code::PrivateItem, node, format!("`{path}` is private"));
            return Some(match private.item.is_in_library(self.db) {
                true => error,
                false => {
                    error.with_related(Site::name(private.item), "declared here without `pub`")
                }
            });
        }
        if let Some(help) = self.import_help(search) {
            let message =
                format!("the {noun} `{name}` of `{shown}` is in a trait that is not in scope");
            return Some(self.error(Code::NoMember, node, message).with_help(help));
        }
        // The member may be in a trait whose import or bound has an error.
        let mut assumptions = self.table.assumptions().iter();
        if may_lack_traits(self.db, search.scope)
            || assumptions.any(|it| it.has_error())
            || self.may_be_missing_member(search.types, name)
            || candidates
                .all()
                .any(|it| self.is_doubtful(it.item) || self.has_stray_impl(it.container))
        {
            return None;
        }
        let Some(leaf) = self.blocking_bound(search, candidates) else {
            let message = format!("`{shown}` has no {noun} `{name}`");
            return Some(self.error(Code::NoMember, node, message));
        };
        let failures = self.failures.clone();
        if leaf.has_error()
            || self.is_doubtful_bound(leaf)
            || failures.iter().any(|it| self.table.resolve(it.leaf) == leaf)
        {
            return None;
        }
        let bound = leaf.display(self.db);
        let message = format!("`{shown}` has the {noun} `{name}` only where `{bound}` holds");
        let mut error = self.error(Code::UnsatisfiedBound, node, message);
        error.help = self.bound_help(leaf);
        Some(error)
    }

    fn ambiguity(&mut self, search: &Search<'_>, shown: &str, rivals: &[Candidate]) -> Diagnostic {
        let Search { node, name, noun, .. } = *search;
        let message = format!("more than one {noun} `{name}` applies to `{shown}`");
        let mut error = self.error(Code::NoMember, node, message);
        for rival in rivals.iter().filter(|it| !it.item.is_in_library(self.db)) {
            error = error.with_related(Site::name(rival.item), "it could be this one");
        }
        let traits = rivals.iter().filter(|it| it.container.kind(self.db) == DefKind::Trait);
        let paths: Vec<_> =
            traits.map(|it| format!("`{}`", items::qualified_name(self.db, it.item))).collect();
        error.with_help(match paths.is_empty() {
            true => "write the type with all its arguments".to_owned(),
            false => format!("name the one that you mean: {}", paths.join(" or ")),
        })
    }

    /// The bound that keeps an impl for this type from applying.
    fn blocking_bound(
        &mut self,
        search: &Search<'_>,
        candidates: &Candidates,
    ) -> Option<Predicate> {
        for candidate in candidates.all() {
            for &subject in search.subjects {
                let leaf = self.trial(|this| {
                    let args = this.match_candidate(candidate, subject)?;
                    this.require_bounds(candidate.item, args, search.node);
                    this.failing_leaf(candidate, args)
                });
                if leaf.is_some() {
                    return leaf;
                }
            }
        }
        None
    }

    fn failing_leaf(&mut self, candidate: Candidate, args: crate::Args) -> Option<Predicate> {
        self.table.solve_pending();
        let failure = self.table.take_failures().into_iter().next()?;
        let leaf = self.table.resolve(failure.leaf);
        if candidate.container.kind(self.db) != DefKind::Trait {
            return Some(leaf);
        }
        // That the type lacks the trait altogether, or only a blanket impl's bound, says nothing.
        let Predicate::Trait(bound, _) = leaf else { return Some(leaf) };
        let mut subject = self.table.resolve(args[0].as_type()?);
        let mut is_whole = bound.self_ty() == subject;
        while let TyKind::Ref(_, _, pointee) = subject.kind() {
            subject = pointee;
            is_whole |= bound.self_ty() == subject;
        }
        (!is_whole || self.is_lang(bound.def, LangItem::Display)).then_some(leaf)
    }

    fn all_traits(&self) -> Vec<DefId> {
        let krate = self.owner.krate(self.db);
        let crates = [krate].into_iter().chain(krate.dependencies(self.db).iter().copied());
        crates.flat_map(|krate| krate.traits(self.db).iter().copied()).collect()
    }

    fn import_help(&mut self, search: &Search<'_>) -> Option<String> {
        let in_scope = traits_in_scope(self.db, search.scope);
        let mut imports = Vec::new();
        for owner in self.all_traits().into_iter().filter(|it| !in_scope.contains(it)) {
            if let Some(candidate) = self.candidate(owner, search.name)
                && self.applies(candidate, search.subjects)
            {
                let path = import_path(self.db, owner, search.scope);
                imports.extend(path.map(|path| format!("`use {path};`")));
            }
        }
        (!imports.is_empty()).then(|| format!("add {}", imports.join(" or ")))
    }

    /// A near name, or else a trait that would give the type this member.
    fn general_help(&mut self, search: &Search<'_>) -> Option<String> {
        let db = self.db;
        let owners: Vec<DefId> = self
            .all_traits()
            .into_iter()
            .filter(|it| self.candidate(*it, search.name).is_some())
            .collect();
        let owner = owners.iter().find(|it| traits_in_scope(db, search.scope).contains(it));
        let subject = self.table.resolve(*search.types.last()?);
        let implementing = owner.or(owners.first()).and_then(|&owner| {
            let bound = crate::TraitRef::new(owner, &[subject]);
            let help = self.bound_help(Predicate::Trait(bound, None))?;
            Some(format!("it belongs to the trait `{}`; {help}", self.name(owner)))
        });
        if owner.is_some() && implementing.is_some() {
            return implementing;
        }

        let mut containers = traits_in_scope(db, search.scope).to_vec();
        for &ty in search.types {
            containers.extend(self.inherent_containers(ty));
        }
        let mut names = Vec::new();
        for container in containers.into_iter().rev() {
            for member in
                container.children(db).iter().filter(|it| is_visible(db, **it, search.scope))
            {
                let name = self.name(*member);
                if name != search.name
                    && nearest(search.name, [name.clone()]).is_some()
                    && (self.candidate(container, name))
                        .is_some_and(|it| self.applies(it, search.subjects))
                {
                    names.push(name.clone());
                }
            }
        }
        let near = nearest(search.name, names).or_else(|| self.foreign_spelling(search));
        near.map(|near| format!("did you mean `{near}`?")).or(implementing)
    }

    /// The member that other languages call by this name.
    fn foreign_spelling(&mut self, search: &Search<'_>) -> Option<Name> {
        let ours: &[&str] = match search.name {
            "length" | "size" | "count" => &["len"],
            "add" | "append" | "push_back" | "put" | "set" => &["push", "insert"],
            "includes" | "has" | "contains" => &["contains", "contains_key"],
            "empty" => &["is_empty"],
            "delete" | "erase" => &["remove"],
            "strip" => &["trim"],
            "upper" | "to_upper" => &["to_uppercase"],
            "lower" | "to_lower" => &["to_lowercase"],
            _ => &[],
        };
        let mut ours = ours.iter().copied();
        ours.find(|name| !self.candidates(search.types, name, search.scope).inherent.is_empty())
            .map(Name::new)
    }
}
