//! Walking and rewriting the values that hold types.
//!
//! A `fn` pointer type, a `dyn` type and a predicate each bind one layer of `Region::Bound`,
//! whether or not they use it. A `dyn` type's own lifetime stands outside its layer.

mod substitute;

use std::ops::BitOr;

use rustc_hash::FxHashMap;
use substitute::Substitute;

use crate::{
    Arg, Args, Const, DynTy, Effect, FnSig, Level, List, Predicate, Region, Row, Taint, TraitRef,
    Ty, TyKind,
};

/// What a value holds at any depth, so that most walks end at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u16);

impl Flags {
    pub const NONE: Flags = Flags(0);
    pub const INFER: Flags = Flags(1);
    /// A type or const parameter.
    pub const PARAM: Flags = Flags(1 << 1);
    pub const ERROR: Flags = Flags(1 << 2);
    pub const PROJECTION: Flags = Flags(1 << 3);
    pub const OPAQUE: Flags = Flags(1 << 4);
    pub const CLOSURE: Flags = Flags(1 << 5);
    pub const HOLE: Flags = Flags(1 << 6);
    /// Anything that erasure removes.
    pub const WRITTEN: Flags = Flags(1 << 7);
    /// Any lifetime, an erased one included.
    pub const REGION: Flags = Flags(1 << 8);

    pub fn intersects(self, other: Flags) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for Flags {
    type Output = Flags;

    fn bitor(self, other: Flags) -> Flags {
        Flags(self.0 | other.0)
    }
}

/// A rewrite. Each method's default rewrites the parts and keeps the rest.
pub trait Folder: Sized {
    fn ty(&mut self, ty: Ty) -> Ty {
        ty.fold_parts(self)
    }

    fn arg(&mut self, arg: Arg) -> Arg {
        arg.fold_parts(self)
    }

    fn region(&mut self, region: Region) -> Region {
        region
    }

    fn constant(&mut self, constant: Const) -> Const {
        constant
    }

    fn level(&mut self, level: Level) -> Level {
        level
    }

    fn taint(&mut self, taint: Taint) -> Taint {
        taint
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        Some(row.fold_parts(self))
    }

    /// Called with 1 on entering a `fn` pointer or `dyn` type, and with -1 on leaving it.
    fn cross_binder(&mut self, _step: i32) {}
}

/// Values that hold types.
pub trait Fold: Copy {
    fn fold(self, folder: &mut impl Folder) -> Self;

    fn flags(self) -> Flags {
        let mut summary = Summary::default();
        self.fold(&mut summary);
        summary.flags
    }

    /// Replaces each outermost type by `f` of it; on a `Ty`, each direct component.
    fn map_types(self, f: &mut dyn FnMut(Ty) -> Ty) -> Self {
        self.fold(&mut MapTypes(f))
    }

    /// Replaces each lifetime by `f` of it and of the number of binders entered to reach it.
    fn map_regions(self, f: &mut dyn FnMut(Region, u32) -> Region) -> Self {
        self.fold(&mut MapRegions { f, depth: 0 })
    }

    /// Replaces parameters of every kind.
    fn substitute(self, args: &[Arg]) -> Self {
        if args.is_empty() { self } else { self.fold(&mut Substitute::new(args)) }
    }

    /// Removes lifetimes, labels, taints and rows.
    fn erase(self) -> Self {
        self.fold(&mut Erase)
    }

    /// Whether `test` holds of any type in it, at any depth.
    fn any_type(self, test: &mut dyn FnMut(Ty) -> bool) -> bool {
        let mut search = Search { test, is_found: false, seen: Memo::default() };
        self.fold(&mut search);
        search.is_found
    }

    fn has_error(self) -> bool {
        self.flags().intersects(Flags::ERROR)
    }

    /// Whether it mentions a type or const parameter.
    fn has_params(self) -> bool {
        self.flags().intersects(Flags::PARAM)
    }

    fn has_infer(self) -> bool {
        self.flags().intersects(Flags::INFER)
    }
}

impl Ty {
    pub fn fold_parts(self, folder: &mut impl Folder) -> Ty {
        let kind = fold_kind(self.kind(), folder);
        if kind == self.kind() { self } else { Ty::new(kind) }
    }
}

fn fold_kind(kind: TyKind, folder: &mut impl Folder) -> TyKind {
    match kind {
        TyKind::Bool
        | TyKind::Char
        | TyKind::Int(_)
        | TyKind::Float(_)
        | TyKind::Str
        | TyKind::Never
        | TyKind::Param(_)
        | TyKind::Hole
        | TyKind::Infer(_)
        | TyKind::Error => kind,
        TyKind::Adt(def, args) => TyKind::Adt(def, args.fold(folder)),
        TyKind::FnDef(def, args) => TyKind::FnDef(def, args.fold(folder)),
        TyKind::Closure(id, args) => TyKind::Closure(id, args.fold(folder)),
        TyKind::Projection(def, args) => TyKind::Projection(def, args.fold(folder)),
        TyKind::Opaque(id, args) => TyKind::Opaque(id, args.fold(folder)),
        TyKind::Ref(region, mutability, target) => {
            TyKind::Ref(folder.region(region), mutability, folder.ty(target))
        }
        TyKind::RawPtr(mutability, target) => TyKind::RawPtr(mutability, folder.ty(target)),
        TyKind::Array(element, len) => TyKind::Array(folder.ty(element), folder.constant(len)),
        TyKind::Slice(element) => TyKind::Slice(folder.ty(element)),
        TyKind::Tuple(items) => TyKind::Tuple(items.fold(folder)),
        TyKind::FnPtr(sig) => {
            folder.cross_binder(1);
            let sig = sig.fold(folder);
            folder.cross_binder(-1);
            TyKind::FnPtr(sig)
        }
        TyKind::Dyn(object) => {
            folder.cross_binder(1);
            let principal = object.principal.map(|(def, args)| (def, args.fold(folder)));
            let bindings = map_list(object.bindings, |(def, ty)| (def, folder.ty(ty)));
            let row = object.row.and_then(|row| folder.row(row));
            folder.cross_binder(-1);
            let region = folder.region(object.region);
            TyKind::Dyn(DynTy { principal, bindings, row, region, ..object })
        }
        TyKind::Labeled(inner, level) => TyKind::Labeled(folder.ty(inner), folder.level(level)),
        TyKind::Tainted(inner, taint) => TyKind::Tainted(folder.ty(inner), folder.taint(taint)),
    }
}

/// Interns nothing where no item changes.
fn map_list<T: Copy + PartialEq>(list: List<T>, mut f: impl FnMut(T) -> T) -> List<T>
where
    List<T>: FromIterator<T>,
{
    for (index, &item) in list.iter().enumerate() {
        let mapped = f(item);
        if mapped != item {
            let rest = list[index + 1..].iter().map(|&item| f(item));
            return list[..index].iter().copied().chain([mapped]).chain(rest).collect();
        }
    }
    list
}

impl Arg {
    pub fn fold_parts(self, folder: &mut impl Folder) -> Arg {
        match self {
            Arg::Type(ty) => Arg::Type(folder.ty(ty)),
            Arg::Region(region) => Arg::Region(folder.region(region)),
            Arg::Const(constant) => Arg::Const(folder.constant(constant)),
            Arg::Level(level) => Arg::Level(folder.level(level)),
            Arg::Taint(taint) => Arg::Taint(folder.taint(taint)),
            Arg::Row(row) => folder.row(row).map_or(Arg::Erased, Arg::Row),
            Arg::Erased => Arg::Erased,
        }
    }
}

impl Row {
    pub fn fold_parts(self, folder: &mut impl Folder) -> Row {
        let effects = map_list(self.effects, |effect| effect.fold(folder));
        Row { effects, tail: self.tail }
    }
}

impl Fold for Ty {
    fn fold(self, folder: &mut impl Folder) -> Ty {
        folder.ty(self)
    }

    fn flags(self) -> Flags {
        self.summary().flags
    }

    fn map_types(self, f: &mut dyn FnMut(Ty) -> Ty) -> Ty {
        self.fold_parts(&mut MapTypes(f))
    }
}

impl Fold for Arg {
    fn fold(self, folder: &mut impl Folder) -> Arg {
        folder.arg(self)
    }
}

impl Fold for Const {
    fn fold(self, folder: &mut impl Folder) -> Const {
        folder.constant(self)
    }
}

impl Fold for Region {
    fn fold(self, folder: &mut impl Folder) -> Region {
        folder.region(self)
    }
}

impl Fold for Level {
    fn fold(self, folder: &mut impl Folder) -> Level {
        folder.level(self)
    }
}

impl Fold for Taint {
    fn fold(self, folder: &mut impl Folder) -> Taint {
        folder.taint(self)
    }
}

impl Fold for Effect {
    fn fold(self, folder: &mut impl Folder) -> Effect {
        match self {
            Effect::Io => Effect::Io,
            Effect::Blocking => Effect::Blocking,
            Effect::Write(ty) => Effect::Write(ty.fold(folder)),
            Effect::Sanitize(ty) => Effect::Sanitize(ty.fold(folder)),
            Effect::Declared(effect, args) => Effect::Declared(effect, args.fold(folder)),
            Effect::Marker(marker, args) => Effect::Marker(marker, args.fold(folder)),
            Effect::Declassify(levels) => {
                Effect::Declassify(levels.map(|(from, to)| (folder.level(from), folder.level(to))))
            }
        }
    }
}

impl Fold for Row {
    fn fold(self, folder: &mut impl Folder) -> Row {
        folder.row(self).unwrap_or(Row { effects: List::empty(), tail: None })
    }
}

impl Fold for Args {
    fn fold(self, folder: &mut impl Folder) -> Args {
        map_list(self, |arg| folder.arg(arg))
    }
}

impl Fold for List<Ty> {
    fn fold(self, folder: &mut impl Folder) -> List<Ty> {
        map_list(self, |ty| folder.ty(ty))
    }
}

impl<T: Fold> Fold for Option<T> {
    fn fold(self, folder: &mut impl Folder) -> Option<T> {
        self.map(|value| value.fold(folder))
    }
}

impl Fold for FnSig {
    fn fold(self, folder: &mut impl Folder) -> FnSig {
        FnSig {
            params: self.params.fold(folder),
            result: folder.ty(self.result),
            row: self.row.and_then(|row| folder.row(row)),
            is_unsafe: self.is_unsafe,
        }
    }
}

impl Fold for TraitRef {
    fn fold(self, folder: &mut impl Folder) -> TraitRef {
        TraitRef { def: self.def, args: self.args.fold(folder) }
    }
}

impl Fold for Predicate {
    fn fold(self, folder: &mut impl Folder) -> Predicate {
        match self {
            Predicate::Trait(trait_ref, row) => {
                Predicate::Trait(trait_ref.fold(folder), row.and_then(|row| folder.row(row)))
            }
            Predicate::Projection { assoc, args, ty } => {
                Predicate::Projection { assoc, args: args.fold(folder), ty: folder.ty(ty) }
            }
            Predicate::Outlives(arg, region) => {
                Predicate::Outlives(folder.arg(arg), folder.region(region))
            }
            Predicate::Below(lower, upper) => {
                Predicate::Below(folder.level(lower), folder.level(upper))
            }
        }
    }
}

/// What is computed once for each interned type.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Summary {
    pub(crate) flags: Flags,
    pub(crate) size: u32,
    pub(crate) depth: u32,
}

impl Summary {
    pub(crate) fn of(kind: TyKind) -> Summary {
        let flags = match kind {
            TyKind::Infer(_) => Flags::INFER,
            TyKind::Param(_) => Flags::PARAM,
            TyKind::Error => Flags::ERROR,
            TyKind::Projection(..) => Flags::PROJECTION,
            TyKind::Opaque(..) => Flags::OPAQUE,
            TyKind::Closure(..) => Flags::CLOSURE,
            TyKind::Hole => Flags::HOLE,
            _ => Flags::NONE,
        };
        let mut summary = Summary { flags, size: 1, depth: 0 };
        fold_kind(kind, &mut summary);
        summary.depth += 1;
        summary
    }

    fn add(&mut self, flags: Flags) {
        self.flags = self.flags | flags;
    }
}

impl Folder for Summary {
    fn ty(&mut self, ty: Ty) -> Ty {
        let part = ty.summary();
        self.add(part.flags);
        self.size = self.size.saturating_add(part.size);
        self.depth = self.depth.max(part.depth);
        ty
    }

    fn region(&mut self, region: Region) -> Region {
        self.add(Flags::REGION);
        if region != Region::Erased {
            self.add(Flags::WRITTEN);
        }
        region
    }

    fn constant(&mut self, constant: Const) -> Const {
        self.add(match constant {
            Const::Value(_) | Const::Text(_) => Flags::NONE,
            Const::Param(_) => Flags::PARAM,
            Const::Infer(_) => Flags::INFER,
            Const::Hole => Flags::HOLE,
            Const::Error => Flags::ERROR,
        });
        constant
    }

    fn level(&mut self, level: Level) -> Level {
        self.add(Flags::WRITTEN);
        level
    }

    fn taint(&mut self, taint: Taint) -> Taint {
        self.add(Flags::WRITTEN);
        taint
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        self.add(Flags::WRITTEN);
        Some(row.fold_parts(self))
    }
}

/// Remembers results for large types, whose shared parts would otherwise be walked many times.
#[derive(Default)]
pub(crate) struct Memo(FxHashMap<Ty, Ty>);

impl Memo {
    const SMALLEST: u32 = 24;

    pub(crate) fn get(&self, ty: Ty) -> Option<Ty> {
        if self.0.is_empty() { None } else { self.0.get(&ty).copied() }
    }

    pub(crate) fn put(&mut self, ty: Ty, result: Ty) -> Ty {
        if result.size() >= Memo::SMALLEST {
            self.0.insert(ty, result);
        }
        result
    }
}

struct MapTypes<'f>(&'f mut dyn FnMut(Ty) -> Ty);

impl Folder for MapTypes<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        (self.0)(ty)
    }
}

struct Search<'f> {
    test: &'f mut dyn FnMut(Ty) -> bool,
    is_found: bool,
    seen: Memo,
}

impl Folder for Search<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        if !self.is_found && self.seen.get(ty).is_none() {
            self.is_found = (self.test)(ty);
            self.seen.put(ty, ty);
            ty.fold_parts(self);
        }
        ty
    }
}

struct MapRegions<'f> {
    f: &'f mut dyn FnMut(Region, u32) -> Region,
    depth: u32,
}

impl Folder for MapRegions<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        if ty.flags().intersects(Flags::REGION) { ty.fold_parts(self) } else { ty }
    }

    fn region(&mut self, region: Region) -> Region {
        (self.f)(region, self.depth)
    }

    fn cross_binder(&mut self, step: i32) {
        self.depth = self.depth.saturating_add_signed(step);
    }
}

/// Moves a value under `layers` more binders.
pub fn shift<T: Fold>(value: T, layers: u32) -> T {
    if layers == 0 {
        return value;
    }
    value.map_regions(&mut |region, entered| match region {
        Region::Bound { depth, index } if depth >= entered => {
            Region::Bound { depth: depth + layers, index }
        }
        _ => region,
    })
}

struct Erase;

impl Folder for Erase {
    fn ty(&mut self, ty: Ty) -> Ty {
        match ty.kind() {
            _ if !ty.flags().intersects(Flags::WRITTEN) => ty,
            TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) => self.ty(inner),
            _ => ty.fold_parts(self),
        }
    }

    fn arg(&mut self, arg: Arg) -> Arg {
        match arg {
            Arg::Level(_) | Arg::Taint(_) => Arg::Erased,
            _ => arg.fold_parts(self),
        }
    }

    fn region(&mut self, _: Region) -> Region {
        Region::Erased
    }

    fn row(&mut self, _: Row) -> Option<Row> {
        None
    }
}
