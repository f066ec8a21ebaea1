//! Types, levels, taints, rows and predicates as the user would write them.

use teras_hir::{Db, DefId, DefKind, LangItem};

use crate::level::TaintSource;
use crate::protocol::{self, Form};
use crate::resource;
use crate::{
    Arg, Const, DynTy, Effect, FnSig, Fold, Level, Predicate, Region, Row, Taint, TraitRef, Ty,
    TyKind, decl, traits,
};

/// Past this many bytes, the remaining types are shown as `…`.
const LONGEST: usize = 400;

struct Printer<'db> {
    db: &'db dyn Db,
    text: String,
    /// How many `impl Trait` types are being printed, since their bounds mention them.
    opaque_depth: u32,
    /// How many `Rec`s are open.
    recursions: usize,
}

fn print(db: &dyn Db, write: impl FnOnce(&mut Printer<'_>)) -> String {
    let mut printer = Printer { db, text: String::new(), opaque_depth: 0, recursions: 0 };
    write(&mut printer);
    printer.text
}

macro_rules! displayed {
    ($($ty:ty => $method:ident,)*) => {$(
        impl $ty {
            /// As the user would write it.
            pub fn display(self, db: &dyn Db) -> String {
                print(db, |printer| printer.$method(self))
            }
        }
    )*};
}

displayed! {
    Ty => ty, Arg => arg, Const => constant, Region => region, Level => level, Row => row,
    Effect => effect, FnSig => sig, Predicate => predicate,
}

impl TraitRef {
    /// The trait and its arguments without `Self`, as in a bound: `From<u8>`.
    pub fn display(self, db: &dyn Db) -> String {
        print(db, |printer| printer.bound(self, &[], None))
    }
}

pub fn taint(db: &dyn Db, taint: Taint) -> String {
    print(db, |printer| printer.taint(&taint))
}

/// An item's name, after its type or trait if it has one: `Vec::push`, `Option::Some`.
pub fn item_name(db: &dyn Db, def: DefId) -> String {
    let owner = def.parent(db).and_then(|parent| match parent.kind(db) {
        DefKind::Enum | DefKind::Trait | DefKind::Effect => Some(parent.name(db).to_string()),
        DefKind::Impl => Some(match decl::type_of(db, parent).erase().kind() {
            TyKind::Adt(adt, _) => adt.name(db).to_string(),
            _ => decl::type_of(db, parent).erase().display(db),
        }),
        _ => None,
    });
    match owner {
        Some(owner) => format!("{owner}::{}", def.name(db)),
        None => def.name(db).to_string(),
    }
}

fn is_shown(region: Region) -> bool {
    match region {
        Region::Static => true,
        Region::Param(param) => param.name.as_str() != "'_",
        Region::Bound { .. } | Region::Var(_) | Region::Erased => false,
    }
}

impl Printer<'_> {
    fn push(&mut self, text: &str) {
        self.text.push_str(text);
    }

    fn name(&mut self, def: DefId) {
        self.text.push_str(def.name(self.db));
    }

    fn list<T: Copy>(&mut self, items: &[T], mut each: impl FnMut(&mut Self, T)) {
        for (index, &item) in items.iter().enumerate() {
            if index > 0 {
                self.push(", ");
            }
            each(self, item);
        }
    }

    fn ty(&mut self, ty: Ty) {
        if self.text.len() > LONGEST {
            return self.push("…");
        }
        match ty.kind() {
            TyKind::Bool => self.push("bool"),
            TyKind::Char => self.push("char"),
            TyKind::Int(int) => self.push(int.name()),
            TyKind::Float(float) => self.push(float.name()),
            TyKind::Str => self.push("str"),
            TyKind::Never => self.push("!"),
            TyKind::Param(param) => self.push(&param.name),
            TyKind::Hole | TyKind::Infer(_) | TyKind::Error => self.push("_"),
            TyKind::Adt(..) if let Some(depth) = protocol::depth_of_variable(self.db, ty) => {
                let name = self.recursions.checked_sub(depth + 1).map(protocol::variable_name);
                self.push(&format!("Var<{}>", name.as_deref().unwrap_or("_")));
            }
            TyKind::Adt(_, args) if Form::of(self.db, ty) == Some(Form::Rec) => {
                self.push(&format!("Rec<{}, ", protocol::variable_name(self.recursions)));
                self.recursions += 1;
                self.list(&args[1..], Self::arg);
                self.recursions -= 1;
                self.push(">");
            }
            TyKind::Adt(def, _) if crate::roles::is_operator(self.db, def) => {
                self.push(&crate::roles::written(self.db, ty).to_string());
            }
            TyKind::Adt(..) if self.restricted(ty) => {}
            TyKind::Adt(def, args) => {
                self.name(def);
                self.args(def, &args, 0, &[]);
            }
            TyKind::Ref(region, mutability, target) => {
                let is_auth = resource::Form::of(self.db, resource::unlabeled(target))
                    == Some(resource::Form::Auth);
                self.push(if is_auth { "auth &" } else { "&" });
                if is_shown(region) {
                    self.region(region);
                    self.push(" ");
                }
                if mutability == teras_hir::store::Mutability::Mutable {
                    self.push("mut ");
                }
                self.pointee(target, Some(region));
            }
            TyKind::RawPtr(mutability, target) => {
                let is_mutable = mutability == teras_hir::store::Mutability::Mutable;
                self.push(if is_mutable { "*mut " } else { "*const " });
                self.pointee(target, None);
            }
            TyKind::Array(element, len) => {
                self.push("[");
                self.ty(element);
                self.push("; ");
                self.constant(len);
                self.push("]");
            }
            TyKind::Slice(element) => {
                self.push("[");
                self.ty(element);
                self.push("]");
            }
            TyKind::Tuple(items) => {
                self.push("(");
                self.list(&items, Self::ty);
                self.push(if items.len() == 1 { ",)" } else { ")" });
            }
            TyKind::FnDef(def, args) => {
                self.sig(decl::fn_sig(self.db, def).erase().substitute(&args));
                self.push(&format!(" {{{}}}", item_name(self.db, def)));
            }
            TyKind::FnPtr(sig) => self.sig(sig),
            TyKind::Closure(..) => self.push("{closure}"),
            TyKind::Dyn(object) => self.object(object, None),
            TyKind::Projection(assoc, args) => self.projection(assoc, args),
            TyKind::Opaque(id, args) => self.opaque(id, args),
            TyKind::Labeled(inner, level) => {
                self.push("Labeled<");
                self.ty(inner);
                self.push(", ");
                self.level(level);
                self.push(">");
            }
            TyKind::Tainted(inner, taint) => {
                self.push("Tainted<");
                self.ty(inner);
                self.push(", ");
                self.taint(&taint);
                self.push(">");
            }
        }
    }

    /// Tells whether it was a view of a resource.
    fn restricted(&mut self, ty: Ty) -> bool {
        let list = match resource::Form::of(self.db, ty) {
            None => return false,
            Some(resource::Form::Auth | resource::Form::InPlace) => {
                self.ty(resource::part(ty, 0));
                return true;
            }
            Some(resource::Form::Restricted) => {
                self.ty(resource::part(ty, 0));
                resource::part(ty, 1)
            }
            Some(resource::Form::Any) => {
                self.push("AnyResource");
                resource::part(ty, 0)
            }
        };
        let traits = resource::listed(list, ty).unwrap_or_default();
        if !traits.is_empty() || resource::Form::of(self.db, ty) == Some(resource::Form::Restricted)
        {
            self.push("{");
            self.list(&traits, |printer, bound| {
                printer.name(bound.def);
                printer.args(bound.def, &bound.args, 1, &[]);
            });
            self.push("}");
        }
        true
    }

    fn pointee(&mut self, target: Ty, implied: Option<Region>) {
        let TyKind::Dyn(object) = target.kind() else { return self.ty(target) };
        let start = self.text.len();
        self.object(object, implied);
        if self.text[start..].contains(" + ") {
            self.text.insert(start, '(');
            self.push(")");
        }
    }

    /// The arguments of `def` from `first` on, without those that say nothing.
    fn args(&mut self, def: DefId, args: &[Arg], first: usize, bindings: &[(DefId, Ty)]) {
        let mut end = args.len();
        while end > first
            && decl::param_default(self.db, def, end - 1)
                .is_some_and(|default| default.substitute(args).erase() == args[end - 1].erase())
            && !matches!(args[end - 1], Arg::Level(_) | Arg::Taint(_) | Arg::Row(_))
        {
            end -= 1;
        }
        let says_something =
            |&index: &usize| !matches!(args[index], Arg::Region(region) if !is_shown(region));
        let mut shown: Vec<usize> = (first..end).filter(says_something).collect();
        let capability = crate::capability::Kind::of_item(self.db, def);
        if capability == Some(crate::capability::Kind::Scoped) {
            shown.reverse();
        }
        if shown.is_empty() && bindings.is_empty() {
            return;
        }
        self.push("<");
        self.list(&shown, |printer, index| match args[index] {
            Arg::Const(Const::Value(bits))
                if capability == Some(crate::capability::Kind::Listen) =>
            {
                printer.push(&teras_authority::Ports::from_bits(bits as u32).to_string())
            }
            Arg::Const(Const::Value(bits)) => {
                printer.value(bits, decl::const_param_type(printer.db, def, index))
            }
            arg => printer.arg(arg),
        });
        if !shown.is_empty() && !bindings.is_empty() {
            self.push(", ");
        }
        self.list(bindings, |printer, (assoc, ty)| {
            printer.name(assoc);
            printer.push(" = ");
            printer.ty(ty);
        });
        self.push(">");
    }

    fn arg(&mut self, arg: Arg) {
        match arg {
            Arg::Type(ty) => self.ty(ty),
            Arg::Region(region) => self.region(region),
            Arg::Const(constant) => self.constant(constant),
            Arg::Level(level) => self.level(level),
            Arg::Taint(taint) => self.taint(&taint),
            Arg::Row(row) => self.row(row),
            Arg::Erased => self.push("_"),
        }
    }

    fn region(&mut self, region: Region) {
        match region {
            Region::Static => self.push("'static"),
            Region::Param(param) => self.push(&param.name),
            Region::Bound { .. } | Region::Var(_) | Region::Erased => self.push("'_"),
        }
    }

    fn constant(&mut self, constant: Const) {
        match constant {
            Const::Value(bits) => self.push(&bits.to_string()),
            Const::Text(text) => self.push(&format!("{:?}", text.as_str())),
            Const::Param(param) => self.push(&param.name),
            Const::Infer(_) | Const::Hole | Const::Error => self.push("_"),
        }
    }

    fn value(&mut self, bits: u128, ty: Ty) {
        self.push(&match (ty.kind(), char::from_u32(bits as u32)) {
            (TyKind::Bool, _) => (bits != 0).to_string(),
            (TyKind::Char, Some(value)) => format!("{value:?}"),
            (TyKind::Int(int), _) if int.is_signed() => {
                let unused = 128 - int.bits();
                ((bits as i128) << unused >> unused).to_string()
            }
            _ => bits.to_string(),
        });
    }

    fn level(&mut self, level: Level) {
        match level {
            Level::Public => self.push("Public"),
            Level::Internal => self.push("Internal"),
            Level::Session => self.push("Session"),
            Level::User => self.push("User"),
            Level::System => self.push("System"),
            Level::Product(product) => self.push(&format!("Product<{}>", product.name())),
            Level::Param(param) => self.push(&param.name),
            Level::Infer => self.push("_"),
            Level::Join(sides) | Level::Meet(sides) => {
                let is_join = matches!(level, Level::Join(_));
                for (index, &side) in sides.iter().enumerate() {
                    if index > 0 {
                        self.push(if is_join { " join " } else { " meet " });
                    }
                    let is_other_operator =
                        matches!((side, is_join), (Level::Join(_), false) | (Level::Meet(_), true));
                    self.push(if is_other_operator { "(" } else { "" });
                    self.level(side);
                    self.push(if is_other_operator { ")" } else { "" });
                }
            }
        }
    }

    fn taint(&mut self, sources: &[TaintSource]) {
        match *sources {
            [] | [TaintSource::Infer] => self.push("_"),
            [TaintSource::Named(def)] => self.name(def),
            [TaintSource::Param(param)] => self.push(&param.name),
            _ => {
                self.push("Combined<");
                self.list(&[&sources[..1], &sources[1..]], Self::taint);
                self.push(">");
            }
        }
    }

    fn row(&mut self, row: Row) {
        self.push("{");
        self.list(&row.effects, Self::effect);
        if let Some(tail) = row.tail {
            self.push(if row.effects.is_empty() { "| " } else { " | " });
            self.push(&tail.name);
        }
        self.push("}");
    }

    fn effect(&mut self, effect: Effect) {
        let (name, args) = match effect {
            Effect::Io => ("IO", vec![]),
            Effect::Blocking => ("Blocking", vec![]),
            Effect::Write(ty) => ("Write", ty.map(Arg::Type).into_iter().collect()),
            Effect::Sanitize(ty) => ("Sanitize", ty.map(Arg::Type).into_iter().collect()),
            Effect::Declared(effect, args) => (effect.name(self.db).as_str(), args.to_vec()),
            Effect::Marker(marker, args) => (marker.name(), args.to_vec()),
            Effect::Declassify(None) => ("Declassify", vec![]),
            Effect::Declassify(Some((from, to))) => {
                ("Declassify", vec![Arg::Level(from), Arg::Level(to)])
            }
        };
        self.push(name);
        if !args.is_empty() {
            self.push("<");
            self.list(&args, Self::arg);
            self.push(">");
        }
    }

    fn sig(&mut self, sig: FnSig) {
        self.push(if sig.is_unsafe { "unsafe fn" } else { "fn" });
        self.call_shape(&sig.params, sig.row, Some(sig.result));
    }

    fn call_shape(&mut self, params: &[Ty], row: Option<Row>, result: Option<Ty>) {
        self.push("(");
        self.list(params, Self::ty);
        self.push(")");
        if let Some(row) = row {
            self.push(" ");
            self.row(row);
        }
        if let Some(result) = result.filter(|&result| row.is_some() || result != Ty::unit()) {
            self.push(" -> ");
            self.ty(result);
        }
    }

    fn bound(&mut self, trait_ref: TraitRef, bindings: &[(DefId, Ty)], row: Option<Row>) {
        self.name(trait_ref.def);
        let lang = trait_ref.def.as_lang_item(self.db);
        if matches!(lang, Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce))
            && let Some(params) = trait_ref.type_arg(1)
            && let TyKind::Tuple(params) = params.kind()
        {
            return self.call_shape(&params, row, bindings.first().map(|&(_, result)| result));
        }
        self.args(trait_ref.def, &trait_ref.args, 1, bindings);
    }

    fn object(&mut self, object: DynTy, implied: Option<Region>) {
        self.push("dyn ");
        if let Some(principal) = object.trait_ref(Ty::new(TyKind::Hole)) {
            self.bound(principal, &object.bindings, object.row);
        }
        for (index, &auto_trait) in object.auto_traits.iter().enumerate() {
            if index > 0 || object.principal.is_some() {
                self.push(" + ");
            }
            self.name(auto_trait);
        }
        if is_shown(object.region) && object.region != implied.unwrap_or(Region::Static) {
            self.push(" + ");
            self.region(object.region);
        }
    }

    fn projection(&mut self, assoc: DefId, args: crate::Args) {
        let trait_ref = traits::projected_trait(self.db, assoc, args);
        let self_ty = trait_ref.self_ty();
        if matches!(self_ty.kind(), TyKind::Param(_)) {
            self.ty(self_ty);
        } else {
            self.push("<");
            self.ty(self_ty);
            self.push(" as ");
            self.bound(trait_ref, &[], None);
            self.push(">");
        }
        self.push("::");
        self.name(assoc);
        self.args(assoc, &args, trait_ref.args.len(), &[]);
    }

    fn opaque(&mut self, id: crate::OpaqueId, args: crate::Args) {
        self.push("impl ");
        if self.opaque_depth > 4 {
            return self.push("…");
        }
        self.opaque_depth += 1;
        let start = self.text.len();
        let bounds = decl::opaque_bounds(self.db, id);
        let is_own = |ty: Ty| matches!(ty.kind(), TyKind::Opaque(other, _) if other == id);
        for (index, &predicate) in bounds.iter().enumerate() {
            let Predicate::Trait(trait_ref, row) = predicate else { continue };
            if trait_ref.def.as_lang_item(self.db) == Some(LangItem::Sized)
                || !is_own(trait_ref.self_ty())
            {
                continue;
            }
            // A bound's bindings follow it directly.
            let bindings: Vec<_> = bounds[index + 1..]
                .iter()
                .map_while(|&next| match next {
                    Predicate::Projection { assoc, ty, .. } => Some((assoc, ty.substitute(&args))),
                    _ => None,
                })
                .collect();
            self.push(if self.text.len() > start { " + " } else { "" });
            self.bound(trait_ref.substitute(&args), &bindings, row.substitute(&args));
        }
        self.push(if self.text.len() == start { "Sized" } else { "" });
        self.opaque_depth -= 1;
    }

    fn predicate(&mut self, predicate: Predicate) {
        match predicate {
            Predicate::Trait(bound, _)
                if bound.def.as_lang_item(self.db) == Some(LangItem::Attenuates) =>
            {
                self.ty(bound.self_ty());
                self.push(" <: ");
                self.ty(bound.type_arg(1).unwrap_or_else(Ty::error));
            }
            Predicate::Trait(trait_ref, row) => {
                self.ty(trait_ref.self_ty());
                self.push(": ");
                self.bound(trait_ref, &[], row);
            }
            Predicate::Projection { assoc, args, ty } => {
                let trait_ref = traits::projected_trait(self.db, assoc, args);
                self.ty(trait_ref.self_ty());
                self.push(": ");
                self.bound(trait_ref, &[(assoc, ty)], None);
            }
            Predicate::Outlives(arg, region) => {
                self.arg(arg);
                self.push(": ");
                self.region(region);
            }
            Predicate::Below(lower, upper) => {
                self.level(lower);
                self.push(" <= ");
                self.level(upper);
            }
        }
    }
}
