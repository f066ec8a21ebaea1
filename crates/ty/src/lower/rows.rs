//! Effect rows.

use teras_hir::resolve::Namespace;
use teras_hir::signature::ParamKind;
use teras_hir::store::{self, GenericArg, TypeId, TypeRef};
use teras_hir::{Code, DefKind, Site};

use super::Lowering;
use super::kinds::describe_kind;
use super::path::resolve;
use crate::{Arg, Effect, List, MarkerEffect, Row};

/// The effects that need no declaration.
pub(super) fn effect_names<'n>() -> impl Iterator<Item = &'n str> {
    let markers = MarkerEffect::ALL.iter().map(|marker| marker.name());
    ["IO", "Blocking", "Write", "Declassify", "Sanitize", "State", "Error"]
        .into_iter()
        .chain(markers)
}

impl Lowering<'_> {
    /// `None` where it has an error, so that nothing is checked against half a row.
    pub fn row(&mut self, row: &store::Row) -> Option<Row> {
        self.row_of(&row.effects, row.tail)
    }

    pub(super) fn row_of(
        &mut self,
        entries: &[TypeId],
        written_tail: Option<TypeId>,
    ) -> Option<Row> {
        let mut effects = Vec::new();
        let mut tail = None;
        let mut is_whole = true;
        for &id in entries.iter().chain(&written_tail) {
            if let Some(param) = self.param_of_kind(id, ParamKind::Effect) {
                if tail.replace(param).is_some_and(|earlier| earlier != param) {
                    self.error(
                        Code::IllFormedType,
                        self.site(id),
                        "a row has at most one effect parameter",
                    );
                    is_whole = false;
                }
            } else if Some(id) == written_tail {
                self.not_of_kind(id, "effect parameter");
                is_whole = false;
            } else {
                match self.effect(id) {
                    Some(effect) if effects.contains(&effect) => {}
                    Some(effect) => effects.push(effect),
                    None => is_whole = false,
                }
            }
        }
        is_whole.then(|| Row { effects: List::from_slice(&effects), tail })
    }

    fn effect(&mut self, id: TypeId) -> Option<Effect> {
        if let Some(declared) = self.row_entry(id) {
            return declared;
        }
        let site = self.site(id);
        let is_declared = matches!(&self.store.types[id], TypeRef::Path(path)
            if resolve(self.db, path, Namespace::Type).is_ok_and(|found| found.def.kind(self.db) == DefKind::Unsupported));
        let Some(segment) = self.lone_name(id).filter(|_| !is_declared) else {
            self.not_of_kind(id, "effect");
            return None;
        };
        let takes = match (segment.name.as_str(), &*segment.args) {
            // The specification's name for using the network.
            ("NetworkCap", []) => {
                let network = Arg::Type(self.class_of_capabilities("Network")?);
                return Some(Effect::Marker(
                    MarkerEffect::CapabilityUse,
                    List::from_slice(&[network]),
                ));
            }
            ("IO", []) => return Some(Effect::Io),
            ("Blocking", []) => return Some(Effect::Blocking),
            ("Write", []) => return Some(Effect::Write(None)),
            ("Write", &[GenericArg::Type(ty)]) => return Some(Effect::Write(Some(self.ty(ty)))),
            ("Sanitize", []) => return Some(Effect::Sanitize(None)),
            (
                "Sanitize",
                &[GenericArg::Type(ty)] | &[GenericArg::Type(ty), GenericArg::Type(_)],
            ) => {
                // Every sanitizer accepts every source, so naming one says nothing more.
                if let [_, GenericArg::Type(source)] = *segment.args {
                    self.taint(source);
                }
                return Some(Effect::Sanitize(Some(self.sanitizer(ty))));
            }
            ("Declassify", []) => return Some(Effect::Declassify(None)),
            ("Declassify", &[GenericArg::Type(from), GenericArg::Type(to)]) => {
                return Some(Effect::Declassify(Some((self.level(from), self.level(to)))));
            }
            ("IO" | "Blocking", _) => "no arguments",
            ("Write", _) => "one type, or no arguments",
            ("Sanitize", _) => "one sanitizer, or no arguments",
            ("Declassify", _) => "two levels, as in `Declassify<User, Public>`, or no arguments",
            (name, args) if let Some(marker) = MarkerEffect::from_name(name) => {
                return self.marker_effect(marker, args, site);
            }
            _ => {
                self.not_of_kind(id, "effect");
                return None;
            }
        };
        self.error(
            Code::IllFormedType,
            site,
            format!("the effect `{}` takes {takes}", segment.name),
        );
        None
    }

    fn marker_effect(
        &mut self,
        marker: MarkerEffect,
        written: &[GenericArg],
        site: Site,
    ) -> Option<Effect> {
        let kinds = marker.params();
        if !written.is_empty() && written.len() != kinds.len() {
            let takes: Vec<_> = kinds.iter().map(|&kind| describe_kind(kind)).collect();
            let takes =
                if kinds.is_empty() { String::new() } else { takes.join(" and ") + ", or " };
            let message = format!("the effect `{}` takes {takes}no arguments", marker.name());
            self.error(Code::IllFormedType, site, message);
            return None;
        }
        let mut args = Vec::new();
        for (arg, &kind) in written.iter().zip(kinds) {
            let &GenericArg::Type(id) = arg else {
                self.error(Code::KindMismatch, site, format!("expected {}", describe_kind(kind)));
                return None;
            };
            args.push(match kind {
                ParamKind::Level => Arg::Level(self.level(id)),
                ParamKind::Taint => Arg::Taint(self.taint(id)),
                ParamKind::Index(kind) => Arg::Type(self.index(id, kind)),
                _ if marker == MarkerEffect::CapabilityUse => Arg::Type(self.used_capability(id)),
                _ => Arg::Type(self.ty(id)),
            });
        }
        Some(Effect::Marker(marker, List::from_slice(&args)))
    }
}
