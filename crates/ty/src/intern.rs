//! Process-wide interning, so that types are `Copy` and compare by address.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use dashmap::DashSet;
use rustc_hash::FxBuildHasher;

pub struct Interned<T: ?Sized + 'static>(&'static T);

pub type List<T> = Interned<[T]>;

pub type Pool<T> = DashSet<&'static T, FxBuildHasher>;

pub trait Pooled: Eq + Hash + 'static {
    fn pool() -> &'static Pool<Self>;
}

macro_rules! pooled {
    ($($ty:ty),* $(,)?) => {$(
        impl $crate::intern::Pooled for $ty {
            fn pool() -> &'static $crate::intern::Pool<Self> {
                static POOL: std::sync::LazyLock<$crate::intern::Pool<$ty>> =
                    std::sync::LazyLock::new(Default::default);
                &POOL
            }
        }
    )*};
}
pub(crate) use pooled;

impl<T: Pooled + ?Sized> Interned<T> {
    fn find_or_leak(value: &T, to_box: impl FnOnce() -> Box<T>) -> Self {
        let pool = T::pool();
        if let Some(found) = pool.get(value) {
            return Interned(*found);
        }
        // Another thread may insert first; then its copy is the one that everybody gets.
        pool.insert(Box::leak(to_box()));
        Interned(*pool.get(value).expect("nothing leaves a pool"))
    }
}

impl<T: Pooled + Clone> Interned<T> {
    pub fn new(value: T) -> Self {
        Self::find_or_leak(&value, || Box::new(value.clone()))
    }
}

impl<T: Clone> List<T>
where
    [T]: Pooled,
{
    pub fn from_slice(items: &[T]) -> Self {
        Self::find_or_leak(items, || items.into())
    }

    pub fn empty() -> Self {
        Self::from_slice(&[])
    }
}

impl<T: Clone> FromIterator<T> for List<T>
where
    [T]: Pooled,
{
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::from_slice(&items.into_iter().collect::<smallvec::SmallVec<[T; 8]>>())
    }
}

impl<T: ?Sized> Interned<T> {
    pub fn get(self) -> &'static T {
        self.0
    }
}

impl<T: ?Sized> Clone for Interned<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Interned<T> {}

impl<T: ?Sized> Deref for Interned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
    }
}

impl<T: ?Sized> PartialEq for Interned<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T: ?Sized> Eq for Interned<T> {}

impl<T: ?Sized> Hash for Interned<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::from_ref(self.0).cast::<()>().hash(state);
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for Interned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
