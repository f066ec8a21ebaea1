//! The parts of locals that are moved on their own, as a tree for each local.

use std::collections::BTreeSet;
use std::ops::Range;

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;
use teras_ty::{Ty, TyKind};

use crate::access::AccessKind;
use crate::body::*;
use crate::draft::Draft;
use crate::graph::index;
use crate::types::{self, Types};

/// A `rest @ ..` of more elements than this moves the whole array.
const MAX_ELEMENTS: u64 = 4096;

/// Paths are numbered so that each is directly followed by all that lie inside it.
pub(crate) type PathId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Step {
    Field(u32),
    Variant(u32),
    /// The variants of an enum that have no path of their own.
    OtherVariants,
    BoxContent,
    Element(u64),
}

/// Why a place cannot be moved out of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Pointer,
    Destructor,
    Index,
}

pub(crate) struct MovePath {
    pub parent: Option<PathId>,
    pub children: Vec<(Step, PathId)>,
    end: PathId,
}

pub(crate) struct MovePaths {
    pub paths: Vec<MovePath>,
    /// `None` for a local that always holds a value where it can be named.
    roots: Vec<Option<PathId>>,
}

/// What a place is in terms of paths.
pub(crate) enum Lookup {
    Untracked,
    /// These paths, which are siblings, with all inside them.
    Exact(Range<PathId>),
    /// Part of this path, or reached through it, and never moved on its own.
    Inside(PathId),
    /// Any of the elements of this array.
    SomeElement(PathId),
}

/// The way from a local to a place, as far as moves can follow it.
pub(crate) struct Route {
    steps: SmallVec<[Step; 4]>,
    /// The array elements that the place ends in, for a subslice.
    elements: Option<Range<u64>>,
    /// What ends it early, and the type that it has led to by then.
    pub obstacle: Option<(Obstacle, Ty)>,
}

impl Route {
    pub fn new(types: &Types, body: &Body, local: Local, projections: &[Projection]) -> Route {
        let mut route = Route { steps: SmallVec::new(), elements: None, obstacle: None };
        let mut ty = body.locals[local].ty;
        // The fields of a union come and go together.
        let mut is_whole = false;
        for projection in projections {
            let len = types::array_len(ty);
            let step = match projection.kind {
                ProjectionKind::Deref if types.box_content(ty).is_some() => Ok(Step::BoxContent),
                ProjectionKind::Deref => Err(Obstacle::Pointer),
                ProjectionKind::Field { .. } if types.has_destructor(ty) => {
                    Err(Obstacle::Destructor)
                }
                ProjectionKind::Field { variant, index } => {
                    is_whole |= types.is_union(ty);
                    if types.variant_count(ty) > 1 && !is_whole {
                        route.steps.push(Step::Variant(variant));
                    }
                    Ok(Step::Field(index))
                }
                ProjectionKind::Index(_) => Err(Obstacle::Index),
                _ if !matches!(ty.kind(), TyKind::Array(..)) => Err(Obstacle::Index),
                ProjectionKind::ConstantIndex { offset, .. } => Ok(Step::Element(offset)),
                ProjectionKind::Subslice { from, trim } => {
                    let elements = len
                        .map(|len| from..len - trim)
                        .filter(|it| it.end - it.start <= MAX_ELEMENTS);
                    route.elements = elements.filter(|_| !is_whole);
                    break;
                }
            };
            match step {
                Ok(step) => route.steps.extend((!is_whole).then_some(step)),
                Err(obstacle) => {
                    route.obstacle = Some((obstacle, ty));
                    break;
                }
            }
            ty = projection.ty;
        }
        route
    }
}

impl MovePaths {
    /// `blocks` are the reachable ones.
    pub fn new(types: &Types, draft: &Draft, blocks: &[BlockId]) -> MovePaths {
        let body = &draft.body;
        let mut tree: BTreeSet<(Local, SmallVec<[Step; 4]>)> = BTreeSet::new();
        let mut has_storage = FixedBitSet::with_capacity(body.locals.len());
        has_storage.extend(body.params.iter().map(|&param| index(param)));
        let mut moves = Vec::new();
        for &block in blocks {
            body.blocks[block].accesses(|_, access| match access.kind {
                AccessKind::StorageLive => has_storage.insert(index(access.local)),
                AccessKind::Move => moves.push(access),
                AccessKind::Drop if access.projections.is_empty() => {
                    tree.insert((access.local, SmallVec::new()));
                }
                _ => {}
            });
        }
        tree.extend(draft.deferred.iter().map(|&local| (local, SmallVec::new())));
        for access in moves {
            // Any other local is an operand's temporary, which is used once.
            if !has_storage.contains(index(access.local)) {
                continue;
            }
            let route = Route::new(types, body, access.local, access.projections);
            if route.obstacle.is_some() {
                continue;
            }
            let mut add = |prefix: usize, last: Option<Step>| {
                let steps = route.steps[..prefix].iter().copied().chain(last).collect();
                tree.insert((access.local, steps));
            };
            for prefix in 0..=route.steps.len() {
                add(prefix, None);
                if let Some(Step::Variant(_)) = route.steps.get(prefix) {
                    add(prefix, Some(Step::OtherVariants));
                }
            }
            for element in route.elements.clone().into_iter().flatten() {
                add(route.steps.len(), Some(Step::Element(element)));
            }
        }

        let mut this = MovePaths { paths: Vec::new(), roots: vec![None; body.locals.len()] };
        let mut ancestors: Vec<PathId> = Vec::new();
        for (path, (local, steps)) in tree.into_iter().enumerate() {
            ancestors.truncate(steps.len());
            let parent = ancestors.last().copied();
            match parent.zip(steps.last()) {
                Some((parent, &step)) => this.paths[parent].children.push((step, path)),
                None => this.roots[index(local)] = Some(path),
            }
            this.paths.push(MovePath { parent, children: Vec::new(), end: path + 1 });
            ancestors.iter().for_each(|&ancestor| this.paths[ancestor].end = path + 1);
            ancestors.push(path);
        }
        this
    }

    pub fn root(&self, local: Local) -> Option<PathId> {
        self.roots.get(index(local)).copied().flatten()
    }

    /// The path and all inside it.
    pub fn subtree(&self, path: PathId) -> Range<PathId> {
        path..self.paths[path].end
    }

    pub fn child(&self, path: PathId, step: Step) -> Option<PathId> {
        let children = &self.paths[path].children;
        children.binary_search_by_key(&step, |&(step, _)| step).ok().map(|found| children[found].1)
    }

    pub fn lookup(
        &self,
        types: &Types,
        body: &Body,
        local: Local,
        projections: &[Projection],
    ) -> Lookup {
        let Some(mut path) = self.root(local) else { return Lookup::Untracked };
        let route = Route::new(types, body, local, projections);
        for &step in &route.steps {
            match self.child(path, step) {
                Some(child) => path = child,
                None => return Lookup::Inside(path),
            }
        }
        match (route.obstacle, route.elements) {
            (Some((Obstacle::Index, ..)), _) => Lookup::SomeElement(path),
            (Some(_), _) => Lookup::Inside(path),
            (None, None) => Lookup::Exact(self.subtree(path)),
            (None, Some(elements)) => {
                let children = &self.paths[path].children;
                let from =
                    |element| children.partition_point(|&(step, _)| step < Step::Element(element));
                match &children[from(elements.start)..from(elements.end)] {
                    [] => Lookup::Inside(path),
                    inside => {
                        Lookup::Exact(inside[0].1..self.paths[inside[inside.len() - 1].1].end)
                    }
                }
            }
        }
    }
}
