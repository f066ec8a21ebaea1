//! Where the bytes of each type lie. All types here are concrete.

mod capabilities;
mod enums;
mod fields;

use cranelift_codegen::ir::{Type, types};
use rustc_hash::FxHashMap;
use teras_hir::{Db, DefId, DefKind, LangItem};
use teras_ty::resource::Form;
use teras_ty::{Arg, Const, FloatTy, Fold, IntTy, Ty, TyKind, decl, traits};

use self::fields::{Order, Repr};
use crate::error::{Result, Stop};
use crate::ir::{BOOL, POINTER, integer_of_size};

pub use self::enums::Tag;

/// Offsets must fit an instruction's displacement.
const MAX_SIZE: u64 = i32::MAX as u64;
const MAX_DEPTH: u32 = 1024;
/// A value of more scalars than this is copied as bytes.
const MAX_LEAVES: usize = 10;
const MAX_ARRAY_LEAVES: u64 = 4;

/// Like types, layouts last as long as the process.
pub type Laid = &'static Layout;

#[derive(Clone, Debug)]
pub struct Layout {
    pub ty: Ty,
    /// For an unsized type, of the part before its tail.
    pub size: u32,
    pub align: u32,
    pub metadata: Option<Metadata>,
    /// The scalars that together hold any value of it, by offset, where they are few.
    pub leaves: Option<Vec<Leaf>>,
    pub niche: Option<Niche>,
    pub is_uninhabited: bool,
    pub has_cell: bool,
    /// Whether its own bytes hold a secret, so that a move must wipe them.
    pub is_zeroed: bool,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Scalar,
    Sequence {
        element: Laid,
        length: Option<u64>,
    },
    /// A struct, union, tuple or closure has one variant.
    Variants {
        variants: Vec<Vec<Field>>,
        tag: Tag,
    },
    Dyn,
}

/// What a pointer to an unsized value carries besides the address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metadata {
    Length,
    Vtable,
}

#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// A tail that ends in `dyn` is aligned further at run time.
    pub offset: u32,
    pub layout: Laid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaf {
    pub offset: u32,
    pub ty: Type,
}

/// A run of bit patterns that no value has.
#[derive(Clone, Copy, Debug)]
pub struct Niche {
    pub leaf: Leaf,
    pub first: u64,
    pub count: u64,
}

pub struct Layouts<'db> {
    db: &'db dyn Db,
    env: DefId,
    known: FxHashMap<Ty, Laid>,
    revealed: FxHashMap<Ty, Ty>,
    depth: u32,
}

impl<'db> Layouts<'db> {
    pub fn new(db: &'db dyn Db, env: DefId) -> Self {
        Layouts { db, env, known: FxHashMap::default(), revealed: FxHashMap::default(), depth: 0 }
    }

    pub fn any_is_zeroed(&self) -> bool {
        self.known.values().any(|layout| layout.is_zeroed)
    }

    /// Replaces every projection and `impl Trait` in a type without parameters.
    pub fn reveal(&mut self, ty: Ty) -> Ty {
        *self.revealed.entry(ty).or_insert_with(|| traits::reveal(self.db, self.env, ty))
    }

    pub fn of(&mut self, ty: Ty) -> Result<Laid> {
        if let Some(layout) = self.known.get(&ty) {
            return Ok(layout);
        }
        if self.depth >= MAX_DEPTH {
            return Err(Stop::limit(format!("a type here nests more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let layout = self.compute(ty);
        self.depth -= 1;
        let layout = Box::leak(Box::new(layout?));
        self.known.insert(ty, layout);
        Ok(layout)
    }

    fn compute(&mut self, ty: Ty) -> Result<Layout> {
        Ok(match ty.kind() {
            TyKind::Bool => Layout::scalar(ty, BOOL).with_niche(2, 254),
            TyKind::Char => Layout::scalar(ty, types::I32).with_niche(0x11_0000, 0xFFEF_0000),
            TyKind::Int(int) => Layout::scalar(ty, integer_type(int)),
            TyKind::Float(FloatTy::F32) => Layout::scalar(ty, types::F32),
            TyKind::Float(FloatTy::F64) => Layout::scalar(ty, types::F64),
            TyKind::Never => Layout { is_uninhabited: true, ..Layout::empty(ty) },
            TyKind::FnDef(..) => Layout::empty(ty),
            TyKind::FnPtr(_) => Layout::scalar(ty, POINTER).with_niche(0, 1),
            TyKind::Ref(_, _, pointee) => self.pointer(ty, pointee)?.with_niche(0, 1),
            TyKind::RawPtr(_, pointee) => self.pointer(ty, pointee)?,
            TyKind::Str => self.slice(ty, Ty::new(TyKind::Int(IntTy::U8)))?,
            TyKind::Slice(element) => self.slice(ty, element)?,
            TyKind::Array(element, Const::Value(length)) => self.array(ty, element, length)?,
            TyKind::Dyn(_) => Layout {
                metadata: Some(Metadata::Vtable),
                leaves: None,
                has_cell: true,
                shape: Shape::Dyn,
                ..Layout::empty(ty)
            },
            TyKind::Tuple(_) | TyKind::Closure(..) => {
                let fields = self.fields(ty, 0)?;
                let is_sized = fields.iter().all(|field| field.metadata.is_none());
                let order = if is_sized { Order::Any } else { Order::KeepLast };
                self.record(ty, &fields, order, Repr::default())?
            }
            TyKind::Adt(def, args) if def.is_capability(self.db) => {
                self.capability(ty, def, args)?
            }
            TyKind::Adt(def, _) => self.adt(ty, def)?,
            TyKind::Array(..)
            | TyKind::Param(_)
            | TyKind::Projection(..)
            | TyKind::Opaque(..)
            | TyKind::Labeled(..)
            | TyKind::Tainted(..)
            | TyKind::Hole
            | TyKind::Infer(_)
            | TyKind::Error => {
                return Err(Stop::internal(format!("`{}` is not concrete", ty.display(self.db))));
            }
        })
    }

    fn adt(&mut self, ty: Ty, def: DefId) -> Result<Layout> {
        let repr = Repr::of(self.db, def);
        if def.kind(self.db) == DefKind::Enum {
            return self.enumeration(ty, def, repr);
        }
        let fields = self.fields(ty, 0)?;
        if def.kind(self.db) == DefKind::Union {
            return self.union(ty, &fields, repr);
        }
        let order = match () {
            () if repr.is_c => Order::Declared,
            () if self.may_unsize(def) => Order::KeepLast,
            () => Order::Any,
        };
        let layout = self.record(ty, &fields, order, repr)?;
        Ok(match def.as_lang_item(self.db) {
            Some(LangItem::Box | LangItem::NonNull) => layout.with_niche(0, 1),
            Some(LangItem::UnsafeCell) => Layout { niche: None, has_cell: true, ..layout },
            _ if def.has_attr(self.db, "zeroed") => Layout { is_zeroed: true, ..layout },
            _ if def.is_in_library(self.db) => self.with_library_niche(def, layout),
            _ => layout,
        })
    }

    /// Adds the niches that follow from what the library's own types promise.
    fn with_library_niche(&self, def: DefId, layout: Layout) -> Layout {
        match def.name(self.db).as_str() {
            "NonZero" => layout.with_niche(0, 1),
            // A capacity is at most `isize::MAX`, or is `usize::MAX` for empty elements.
            "Vec" => {
                let declared = decl::variants(self.db, def).iter().flat_map(|it| &it.fields);
                let capacity =
                    declared.zip(layout.fields(0)).find(|((name, _), _)| name == "capacity");
                let leaf = capacity.map(|(_, field)| Leaf { offset: field.offset, ty: POINTER });
                let niche = leaf.map(|leaf| Niche { leaf, first: 1 << 63, count: 1 << 32 });
                Layout { niche: niche.or(layout.niche), ..layout }
            }
            _ => layout,
        }
    }

    /// Whether some instance of the struct is unsized, so that all must keep the last field last.
    fn may_unsize(&self, def: DefId) -> bool {
        let last = decl::variants(self.db, def).first().and_then(|variant| variant.fields.last());
        last.is_some_and(|(_, ty)| {
            !traits::is_sized(self.db, def, traits::normalize(self.db, def, ty.erase()))
        })
    }

    fn fields(&mut self, ty: Ty, variant: u32) -> Result<Vec<Laid>> {
        let mut types = traits::field_types(self.db, self.env, ty, variant);
        if Form::of(self.db, ty) == Some(Form::InPlace) {
            types.pop();
        }
        types.into_iter().map(|field| self.reveal_and_lay(field)).collect()
    }

    pub fn reveal_and_lay(&mut self, ty: Ty) -> Result<Laid> {
        let ty = self.reveal(ty);
        self.of(ty)
    }

    /// The last field's last field, and so on. This never lays a type out: a pointee may be the
    /// type whose layout is being computed.
    pub fn tail(&mut self, mut ty: Ty) -> Result<Ty> {
        for _ in 0..MAX_DEPTH {
            match self.last_field(ty) {
                Some(last) => ty = last,
                None => return Ok(ty),
            }
        }
        Err(Stop::limit(format!("a type here nests more than {MAX_DEPTH} deep")))
    }

    pub fn last_field(&mut self, ty: Ty) -> Option<Ty> {
        let last = match ty.kind() {
            // Its unsized end is only for the checker.
            TyKind::Adt(..) if Form::of(self.db, ty) == Some(Form::InPlace) => None,
            TyKind::Adt(def, _) if def.kind(self.db) == DefKind::Struct => {
                traits::field_types(self.db, self.env, ty, 0).last().copied()
            }
            TyKind::Tuple(fields) => fields.last().copied(),
            _ => None,
        };
        last.map(|last| self.reveal(last))
    }

    fn pointer(&mut self, ty: Ty, pointee: Ty) -> Result<Layout> {
        let thin = Layout::scalar(ty, POINTER);
        if !matches!(self.tail(pointee)?.kind(), TyKind::Str | TyKind::Slice(_) | TyKind::Dyn(_)) {
            return Ok(thin);
        }
        let leaves = [0, 8].map(|offset| Leaf { offset, ty: POINTER });
        Ok(Layout { size: 16, leaves: Some(leaves.to_vec()), ..thin })
    }

    fn slice(&mut self, ty: Ty, element: Ty) -> Result<Layout> {
        let element = self.of(element)?;
        Ok(Layout {
            align: element.align,
            metadata: Some(Metadata::Length),
            leaves: None,
            has_cell: element.has_cell,
            is_zeroed: element.is_zeroed,
            shape: Shape::Sequence { element, length: None },
            ..Layout::empty(ty)
        })
    }

    fn array(&mut self, ty: Ty, element: Ty, length: u128) -> Result<Layout> {
        let (element, length) = (self.of(element)?, length as u64);
        let size = self.checked_size(ty, length.saturating_mul(element.size.into()))?;
        let leaves = match &element.leaves {
            _ if size == 0 => Some(Vec::new()),
            Some(leaves) if length * leaves.len() as u64 <= MAX_ARRAY_LEAVES => {
                let starts = (0..length as u32).map(|index| index * element.size);
                Some(starts.flat_map(|at| leaves.iter().map(move |leaf| leaf.moved(at))).collect())
            }
            _ => None,
        };
        Ok(Layout {
            size,
            align: element.align,
            leaves,
            niche: element.niche.filter(|_| length > 0),
            is_uninhabited: element.is_uninhabited && length > 0,
            has_cell: element.has_cell,
            is_zeroed: element.is_zeroed,
            shape: Shape::Sequence { element, length: Some(length) },
            ..Layout::empty(ty)
        })
    }

    fn checked_size(&self, ty: Ty, size: u64) -> Result<u32> {
        if size > MAX_SIZE {
            let name = ty.display(self.db);
            return Err(Stop::limit(format!(
                "a value of type `{name}` takes 2 GiB or more; keep data of this size in a `Vec`"
            )));
        }
        Ok(size as u32)
    }

    /// What a reference, raw pointer or `Box` points to.
    pub fn pointee(&self, pointer: Ty) -> Option<Ty> {
        match pointer.kind() {
            TyKind::Ref(_, _, pointee) | TyKind::RawPtr(_, pointee) => Some(pointee),
            TyKind::Adt(def, args) if def.as_lang_item(self.db) == Some(LangItem::Box) => {
                args.iter().copied().find_map(Arg::as_type)
            }
            _ => None,
        }
    }
}

impl Layout {
    fn empty(ty: Ty) -> Layout {
        Layout {
            ty,
            size: 0,
            align: 1,
            metadata: None,
            leaves: Some(Vec::new()),
            niche: None,
            is_uninhabited: false,
            has_cell: false,
            is_zeroed: false,
            shape: Shape::Scalar,
        }
    }

    fn scalar(ty: Ty, scalar: Type) -> Layout {
        let leaves = Some(vec![Leaf { offset: 0, ty: scalar }]);
        Layout { size: scalar.bytes(), align: scalar.bytes(), leaves, ..Layout::empty(ty) }
    }

    /// Marks values that the first scalar never has.
    fn with_niche(self, first: u64, count: u64) -> Layout {
        let leaf = self.leaves.iter().flatten().next().copied();
        Layout { niche: leaf.map(|leaf| Niche { leaf, first, count }), ..self }
    }

    pub fn fields(&self, variant: u32) -> &[Field] {
        match &self.shape {
            Shape::Variants { variants, .. } => variants.get(variant as usize).map_or(&[], |v| v),
            Shape::Scalar | Shape::Sequence { .. } | Shape::Dyn => &[],
        }
    }

    pub fn is_signed(&self) -> bool {
        use IntTy::{I8, I16, I32, I64, I128, Isize};
        matches!(self.ty.kind(), TyKind::Int(I8 | I16 | I32 | I64 | I128 | Isize))
    }
}

impl Leaf {
    fn moved(self, by: u32) -> Leaf {
        Leaf { offset: self.offset + by, ty: self.ty }
    }

    fn end(self) -> u32 {
        self.offset + self.ty.bytes()
    }
}

fn integer_type(int: IntTy) -> Type {
    integer_of_size(match int {
        IntTy::I8 | IntTy::U8 => 1,
        IntTy::I16 | IntTy::U16 => 2,
        IntTy::I32 | IntTy::U32 => 4,
        IntTy::I64 | IntTy::U64 | IntTy::Isize | IntTy::Usize => 8,
        IntTy::I128 | IntTy::U128 => 16,
    })
}
