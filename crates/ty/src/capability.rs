//! Capabilities and products: which types they are, their order, and who has authority.
//!
//! Every capability has one layout, so a conversion keeps the bits. It is still made only where a
//! value is coerced, as the language requires.

mod declared;
pub(crate) mod order;
pub mod product;
pub(crate) mod well_formed;

use teras_hir::{Db, DefId};

pub use self::declared::{shared_permits, wider};
use crate::{Arg, Args, Const, Ty, TyKind};

/// The library's capability types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File(Access),
    Network,
    Connect,
    Listen,
    Product,
    Root,
    Declared,
    Revocable,
    TimeBound,
    Scoped,
    Delegated,
    /// What `Address::new` takes.
    Connecting,
    /// What `Listener::bind` takes.
    Listening,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    ReadWrite,
    Append,
    Create,
    Delete,
}

impl Kind {
    pub fn of_item(db: &dyn Db, adt: DefId) -> Option<Kind> {
        let kind = match adt.name(db).as_str() {
            "FileReadCap" => Kind::File(Access::Read),
            "FileWriteCap" => Kind::File(Access::Write),
            "FileReadWriteCap" => Kind::File(Access::ReadWrite),
            "FileAppendCap" => Kind::File(Access::Append),
            "FileCreateCap" => Kind::File(Access::Create),
            "FileDeleteCap" => Kind::File(Access::Delete),
            "NetworkCap" => Kind::Network,
            "NetworkConnectCap" => Kind::Connect,
            "NetworkListenCap" => Kind::Listen,
            "ProductCap" => Kind::Product,
            "RootCapability" => Kind::Root,
            "Cap" => Kind::Declared,
            "RevocableCap" => Kind::Revocable,
            "TimeBoundCap" => Kind::TimeBound,
            "ScopedCap" => Kind::Scoped,
            "DelegatedCap" => Kind::Delegated,
            "Connecting" => Kind::Connecting,
            "Listening" => Kind::Listening,
            _ => return None,
        };
        adt.is_in_library(db).then_some(kind)
    }

    pub fn of(db: &dyn Db, ty: Ty) -> Option<(Kind, Args)> {
        let TyKind::Adt(adt, args) = ty.kind() else { return None };
        Some((Kind::of_item(db, adt)?, args))
    }

    /// For a wrapper, the position of the capability among its arguments.
    pub fn wrapped(self) -> Option<usize> {
        match self {
            Kind::Revocable | Kind::TimeBound | Kind::Delegated => Some(0),
            Kind::Scoped => Some(1),
            _ => None,
        }
    }

    pub fn comes_from_main(self) -> bool {
        use Kind::*;
        matches!(self, File(_) | Network | Connect | Listen | Product | Root)
    }
}

/// A capability, and then what each of its wrappers holds.
pub fn layers(db: &dyn Db, ty: Ty) -> impl Iterator<Item = Ty> {
    std::iter::successors(Some(ty), move |&ty| {
        let (kind, args) = Kind::of(db, ty)?;
        args.get().get(kind.wrapped()?)?.as_type()
    })
}

/// The capability inside all the wrappers.
pub fn core(db: &dyn Db, ty: Ty) -> Ty {
    layers(db, ty).last().unwrap_or(ty)
}

/// The `P` of a `Cap<P>`, however that is wrapped.
pub fn permits_of(db: &dyn Db, ty: Ty) -> Option<Ty> {
    let (Kind::Declared, args) = Kind::of(db, core(db, ty))? else { return None };
    args.first()?.as_type()
}

/// Whether a row's `CapabilityUse<written>` allows `CapabilityUse<used>`, and likewise for revoking.
pub fn covers(db: &dyn Db, written: Ty, used: Ty) -> bool {
    let [written, used] = [written, used].map(|ty| permits_of(db, ty).unwrap_or(core(db, ty)));
    written == used || wider(db, used).contains(&written)
}

fn text_of(args: Args) -> Option<&'static str> {
    match args.first()? {
        Arg::Const(Const::Text(text)) => Some(text.get().as_str()),
        _ => None,
    }
}
