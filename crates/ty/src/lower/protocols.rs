//! Protocols, and the variables that `Rec` binds.

use teras_hir::resolve::Namespace;
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{GenericArg, PathRoot, Segment, TypeId, TypeRef};
use teras_hir::{Code, DefId, Diagnostic, Name, Site};

use super::Lowering;
use super::args::Omitted;
use super::indices::marked;
use super::kinds::describe_param;
use super::path::{lone_segment, resolve};
use crate::Ty;
use crate::protocol::{self, Form, MOST_ARMS};

impl<'a> Lowering<'a> {
    /// It is recorded like a written type, so that it is checked like one.
    pub fn session_body(&mut self, id: TypeId) -> Ty {
        let body = self.protocol(id);
        self.recorded.push((id, body));
        body
    }

    pub fn protocol(&mut self, id: TypeId) -> Ty {
        let site = self.site(id);
        // The library names protocols through tuples and associated types.
        let is_free = self.def.is_in_library(self.db);
        if let Some(found) = self.as_param(id) {
            if found.kind == ParamKind::Index(IndexKind::Protocol) || is_free {
                return self.ty(id);
            }
            let name = found.param.name.as_str();
            let message =
                format!("expected a protocol, but `{name}` is {}", describe_param(found.kind));
            let help = format!("declare it as `session {name}`");
            self.report(Diagnostic::error(Code::KindMismatch, site, message).with_help(help));
            return Ty::error();
        }
        match &self.store.types[id] {
            TypeRef::Infer => return self.ty(id),
            TypeRef::Path(path) => {
                if let Some(name) = self.variable_name(id)
                    && self.protocol_variables.contains(name)
                {
                    let message = format!("`{name}` is the variable of a `Rec`, not a protocol");
                    let error = Diagnostic::error(Code::KindMismatch, site, message);
                    self.report(error.with_help(format!("write `Var<{name}>`")));
                    return Ty::error();
                }
                if let (Some((def, form)), Some(last)) = (self.form_named(id), path.segments.last())
                {
                    return self.form(def, form, last, site);
                }
                if is_free && (path.segments.len() > 1 || path.root != PathRoot::Plain) {
                    return self.ty(id);
                }
            }
            _ => {}
        }
        self.not_a_member(id, marked(IndexKind::Protocol));
        Ty::error()
    }

    /// The program's own `session` first, then the library's form.
    fn form_named(&self, id: TypeId) -> Option<(DefId, Form)> {
        let TypeRef::Path(path) = &self.store.types[id] else { return None };
        let with_form = |def| Some((def, Form::of_item(self.db, def)?));
        let own = resolve(self.db, path, Namespace::Type).ok();
        let own = own.filter(|found| found.segments == path.segments.len());
        own.and_then(|found| with_form(found.def)).or_else(|| {
            with_form(self.library_member(marked(IndexKind::Protocol), &lone_segment(path)?.name)?)
        })
    }

    fn form(&mut self, def: DefId, form: Form, segment: &'a Segment, site: Site) -> Ty {
        let db = self.db;
        let written = match (form, &*segment.args) {
            (Form::Rec, &[GenericArg::Type(variable), GenericArg::Type(body)])
                if let Some(name) = self.variable_name(variable) =>
            {
                self.protocol_variables.push(name.clone());
                let body = self.protocol(body);
                self.protocol_variables.pop();
                return protocol::recursive(db, body);
            }
            (Form::Var, &[GenericArg::Type(variable)])
                if let Some(name) = self.variable_name(variable) =>
            {
                return self.variable(name, self.site(variable));
            }
            (Form::Offer | Form::Choose, &[GenericArg::Type(list)]) => {
                match &self.store.types[list] {
                    TypeRef::Tuple(arms) if arms.len() > MOST_ARMS => {
                        let message = format!("`{}` has at most {MOST_ARMS} arms", segment.name);
                        let error = Diagnostic::error(Code::LimitExceeded, site, message);
                        self.report(error.with_help("let one arm offer the rest"));
                        return Ty::error();
                    }
                    TypeRef::Tuple(arms) if arms.len() > 1 => {
                        let arms: Vec<Ty> = arms.iter().map(|&arm| self.protocol(arm)).collect();
                        return form.with(db, &arms);
                    }
                    TypeRef::Missing => return Ty::error(),
                    _ if self.def.is_in_library(db) => None,
                    _ => Some("<(A, B, …)>`, with at least two protocols"),
                }
            }
            (Form::Offer | Form::Choose, _) => Some("<(A, B, …)>`, with at least two protocols"),
            (Form::Rec, _) => Some("<X, Protocol>`, where `X` is a new name"),
            (Form::Var, _) => Some("<X>`, where `X` is the name that a `Rec` binds"),
            _ => None,
        };
        if let Some(written) = written {
            let name = &segment.name;
            self.error(Code::IllFormedType, site, format!("`{name}` is written `{name}{written}"));
            return Ty::error();
        }
        self.named_type(def, Some(segment), Omitted::Defaulted, site)
    }

    fn variable_name(&self, id: TypeId) -> Option<&'a Name> {
        let TypeRef::Path(path) = &self.store.types[id] else { return None };
        lone_segment(path).filter(|only| only.args.is_empty()).map(|only| &only.name)
    }

    fn variable(&mut self, name: &Name, site: Site) -> Ty {
        if let Some(depth) = self.protocol_variables.iter().rev().position(|bound| bound == name) {
            return protocol::variable(self.db, depth);
        }
        let message = format!("no enclosing `Rec` binds `{name}`");
        let help = format!("write `Rec<{name}, …>` around the part that repeats");
        self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
        Ty::error()
    }

    /// Reports a protocol that stands where a type or a value should.
    pub(super) fn refuses_protocol(&mut self, def: DefId, noun: &str, site: Site) -> bool {
        if self.def.is_in_library(self.db) || Form::of_item(self.db, def).is_none() {
            return false;
        }
        let name = def.name(self.db);
        let message = format!("expected a {noun}, but `{name}` is a protocol");
        let help = format!("a channel that follows it is a `Chan<{name}>`");
        self.report(Diagnostic::error(Code::KindMismatch, site, message).with_help(help));
        true
    }
}
