//! Compares interfaces, of which any may be a TERAS module.

mod implements;
mod items;
mod marks;
mod native;
mod peer;
mod spelling;
mod types;

use std::path::Path;

use teras_compat::{Extern, Model, Package, Place, Report, Rules, WitError, compare};
use teras_hir::{Code, Db as _, DefId, DefKind};

use self::items::Reader;
use self::marks::{Judge, Marks};
use self::peer::Peer;
use crate::analysis::{Analysis, is_source};
use crate::source::{Encoding, Span, source};

/// Why one of two files has no interface.
#[derive(Debug)]
pub struct Unreadable {
    /// 0 for the old file, 1 for the new one.
    pub side: usize,
    pub span: Option<Span>,
    pub why: String,
}

enum Input {
    Wit(Box<Package>),
    Wasm(Extern),
    Teras(DefId),
}

impl Analysis {
    /// Why the second file cannot replace the first. `world` picks one from each WIT package.
    pub fn compat(&self, paths: [&Path; 2], world: Option<&str>) -> Result<Report, Unreadable> {
        let db = &self.db;
        let mut model = Model::default();
        let inputs = [self.input(&mut model, 0, paths[0])?, self.input(&mut model, 1, paths[1])?];
        let fault = |side, why| Unreadable { side, span: None, why };
        let component = |model: &mut Model, side: usize| match &inputs[side] {
            Input::Wit(package) => package.world(model, world).map(|it| it.value).map_err(|why| {
                let hint = if world.is_none() { "; choose one with `--world`" } else { "" };
                fault(side, why + hint)
            }),
            Input::Wasm(read) => Ok(read.clone()),
            Input::Teras(_) => unreachable!("a module is read against the other side"),
        };
        let (mut marks, mut rules) = (Marks::default(), Rules::default());
        let mut teras = |model: &mut Model, side, module, peer: Option<&Peer>| {
            let read = Reader::new(db, model, &mut marks, module, peer).component();
            read.map(Extern::Component).map_err(|why| fault(side, why))
        };
        let mut modules = None;
        let (old, new) = match &inputs {
            [Input::Teras(old), Input::Teras(new)] => {
                modules = Some([*old, *new]);
                (teras(&mut model, 0, *old, None)?, teras(&mut model, 1, *new, None)?)
            }
            [Input::Teras(module), _] | [_, Input::Teras(module)] => {
                rules.has_plain_names = true;
                let side = usize::from(matches!(inputs[1], Input::Teras(_)));
                let other = component(&mut model, 1 - side)?;
                let peer = match &other {
                    Extern::Component(component) => Peer::of(&model, component),
                    _ => Peer::default(),
                };
                let own = teras(&mut model, side, *module, Some(&peer))?;
                if side == 0 { (own, other) } else { (other, own) }
            }
            [Input::Wit(old), Input::Wit(new)]
                if world.is_none() && old.world_names().is_empty() =>
            {
                (old.interfaces(&mut model), new.interfaces(&mut model))
            }
            [Input::Wit(old), Input::Wit(new)]
                if world.is_none() && old.world_names().len().max(new.world_names().len()) > 1 =>
            {
                (old.worlds(&mut model), new.worlds(&mut model))
            }
            _ => {
                rules.has_exact_names = matches!(inputs, [Input::Wasm(_), Input::Wasm(_)]);
                (component(&mut model, 0)?, component(&mut model, 1)?)
            }
        };
        let judge = modules.map(|modules| Judge { db, marks: &marks, modules });
        if let Some(judge) = &judge {
            rules.judge = judge;
        }
        Ok(compare(&model, &old, &new, rules))
    }

    fn input(&self, model: &mut Model, side: usize, path: &Path) -> Result<Input, Unreadable> {
        let fault = |why: &str| Unreadable { side, span: None, why: why.to_owned() };
        let extension = path.extension().and_then(|it| it.to_str()).unwrap_or_default();
        if extension == "wit" || path.is_dir() {
            return match Package::load(self, path) {
                Ok(package) => Ok(Input::Wit(Box::new(package))),
                Err(WitError { message, place }) => {
                    Err(Unreadable { side, span: place.map(|it| self.span_at(&it)), why: message })
                }
            };
        }
        if extension == "wasm" && path.is_file() {
            let bytes = std::fs::read(path).map_err(|error| fault(&error.to_string()))?;
            return model.read_wasm(&bytes).map(Input::Wasm).map_err(|why| fault(&why));
        }
        let known = is_source(path) || matches!(extension, "wat" | "wasm");
        if !known && path.exists() {
            return Err(fault("it is not a .teras, .wit, .wasm or .wat file, nor a folder of WIT"));
        }
        let text = self.source(path).map_err(|why| fault(&why))?;
        if !is_source(path) {
            return model
                .read_wasm(text.text.as_bytes())
                .map(Input::Wasm)
                .map_err(|why| fault(&why));
        }
        // The rows that are inferred from broken code mean nothing.
        let mut errors = self.check(&[path.to_owned()]).into_iter();
        let own_code = Code::IncompatibleInterface.as_str();
        if let Some(error) = errors.find(|it| it.is_error() && it.code != own_code) {
            let why = format!("{} [{}]", error.message, error.code);
            return Err(Unreadable { side, span: Some(error.span), why });
        }
        let (db, krate) = (&self.db, self.crate_of(path));
        let is_it =
            |def: &DefId| def.kind(db) == DefKind::Module && def.file(db) == db.file_at(path);
        Ok(Input::Teras(
            krate.defs(db).iter().copied().find(is_it).unwrap_or(krate.root_module(db)),
        ))
    }

    pub fn span_at(&self, place: &Place) -> Span {
        Span::new(source(&self.db, self.db.file_at(&place.file)), place.range.clone())
    }
}

impl Span {
    /// Such as `3:14`.
    pub fn line_and_column(&self) -> String {
        let start = self.start(Encoding::Characters);
        format!("{}:{}", start.line + 1, start.column + 1)
    }
}
