//! Builds the control-flow graph of each body from its expressions and their inferred types.

mod annotation;
mod call;
mod capabilities;
mod closure;
mod control;
mod decision;
mod effects;
mod expr;
mod guard;
mod matching;
mod place;
mod promote;
mod resources;
mod scope;
mod statement;
mod value;

use std::collections::VecDeque;

use la_arena::Arena;
use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::diagnostic::Part;
use teras_hir::store::{BindingId, ExprId, PatId, TypeId};
use teras_hir::{Db, DefId, DefKind, Node, Site};
use teras_ty::Ty;

use self::control::Breakable;
use self::scope::{Extent, ScopeKind, Scopes, Target};
use crate::body::*;
use crate::context::Context;
use crate::draft::{Draft, Drafts, LifetimeFacts, Pointee};
use crate::{pattern, types};

pub(crate) fn build(db: &dyn Db, def: DefId, is_abandonable: bool) -> Option<Drafts> {
    let source = teras_hir::body(db, def)?;
    let mut cx = Context::new(db, def, source);
    cx.is_abandonable = is_abandonable;
    let mut closures = VecDeque::new();
    let mut bodies = vec![Builder::new(&cx, source.root, &mut closures).item(source)];
    let mut built = FxHashSet::default();
    while let Some(closure) = closures.pop_front() {
        if built.insert(closure) {
            bodies.extend(Builder::new(&cx, closure, &mut closures).closure_body(closure));
        }
    }
    Some(Drafts { bodies, is_broken: cx.is_broken(), diagnostics: cx.into_diagnostics() })
}

struct Builder<'a> {
    cx: &'a Context<'a>,
    body: Body,
    /// Where code goes next. After a jump it is a block that nothing leads to.
    current: BlockId,
    scopes: Scopes,
    return_target: Target,
    /// Where the body ends when one of its calls is abandoned.
    unwind_exit: Option<Target>,
    /// Where returned values go: the result, or what is made an `impl Trait` at the very end.
    returned: Local,
    breakables: FxHashMap<ExprId, Breakable>,
    variables: FxHashMap<BindingId, Local>,
    /// The references through which the guards being built see their patterns' variables.
    guard_variables: FxHashMap<BindingId, Local>,
    /// The expressions whose temporaries outlive their statement.
    extended: FxHashMap<ExprId, Extent>,
    is_closure: bool,
    /// The closures that are met, whose bodies are built afterwards.
    closures: &'a mut VecDeque<ExprId>,
    pointers: FxHashMap<Local, Pointee>,
    capture_borrows: FxHashMap<Local, ExprId>,
    deferred: Vec<Local>,
    imaginary_edges: Vec<BlockId>,
    lifetimes: LifetimeFacts,
}

struct Parameter {
    pat: PatId,
    ty: Ty,
    written: Option<TypeId>,
}

impl<'a> Builder<'a> {
    fn new(cx: &'a Context<'a>, root: ExprId, closures: &'a mut VecDeque<ExprId>) -> Builder<'a> {
        let site = cx.expr_site(root);
        let (mut locals, mut blocks) = (Arena::new(), Arena::new());
        let kind = LocalKind::Temporary;
        let result = locals.alloc(LocalDecl { ty: types::error(), kind, written: None, site });
        let mut block = |kind, site| {
            blocks.alloc(Block { statements: Vec::new(), terminator: Terminator { kind, site } })
        };
        let entry = block(TerminatorKind::Unreachable, site);
        let exit = block(TerminatorKind::Return, cx.site(Node::End(root)));
        Builder {
            cx,
            body: Body { locals, blocks, entry, result, params: Vec::new() },
            current: entry,
            scopes: Scopes::default(),
            return_target: Target { block: exit, depth: 0 },
            returned: result,
            unwind_exit: None,
            breakables: FxHashMap::default(),
            variables: FxHashMap::default(),
            guard_variables: FxHashMap::default(),
            extended: FxHashMap::default(),
            is_closure: false,
            closures,
            pointers: FxHashMap::default(),
            capture_borrows: FxHashMap::default(),
            deferred: Vec::new(),
            imaginary_edges: Vec::new(),
            lifetimes: LifetimeFacts::default(),
        }
    }

    fn item(mut self, source: &teras_hir::Body) -> Draft {
        let Context { db, def, .. } = *self.cx;
        let normalize = |ty| teras_ty::traits::normalize(db, def, ty);
        let (param_types, result) = if def.kind(db) == DefKind::Function {
            let sig = teras_ty::decl::fn_sig(db, def);
            (sig.params.get(), sig.result)
        } else {
            self.extend_borrows(source.root, Extent::Static);
            (&[][..], teras_ty::decl::type_of(db, def))
        };
        self.body.locals[self.body.result].ty = normalize(result);
        let params = source.params.iter().enumerate().map(|(index, &pat)| {
            let ty = param_types.get(index).map_or_else(types::error, |&ty| normalize(ty));
            Parameter { pat, ty, written: None }
        });
        self.run(None, params.collect(), source.root);
        self.finish()
    }

    /// Binds the parameters, evaluates `root` and returns.
    fn run(&mut self, environment: Option<Local>, params: Vec<Parameter>, root: ExprId) {
        let scope = self.push_scope(ScopeKind::Variables, root);
        if let Some(environment) = environment {
            self.body.params.push(environment);
            self.schedule_cleanup(scope, environment);
        }
        for Parameter { pat, ty, written } in params {
            let pattern = pattern::lower(self.cx, pat, ty);
            let site = self.cx.site(Node::Pat(pat));
            let variable = pattern.as_plain_variable();
            let local = match variable {
                Some(binding) => self.variable(binding),
                None => self.temporary(ty, site),
            };
            self.body.locals[local].ty = ty;
            self.body.locals[local].written = self.written(written);
            self.body.params.push(local);
            self.schedule_cleanup(scope, local);
            self.demand_authority(local, site);
            if variable.is_none() {
                self.bind_irrefutable(pat, &pattern, local.into(), site);
                self.schedule_variables(scope, &pattern);
            }
        }
        self.defer_opaque_cast(root);
        self.push_scope(ScopeKind::Temporaries, root);
        self.evaluate_returned(root);
        self.pop_scope();
        self.pop_scope();
        self.goto(self.return_target.block, self.cx.site(Node::End(root)));
        self.share_cleanups();
    }

    fn finish(self) -> Draft {
        let Builder { body, pointers, capture_borrows, deferred, imaginary_edges, .. } = self;
        let lifetimes = self.lifetimes;
        Draft {
            body,
            closure: None,
            pointers,
            capture_borrows,
            deferred,
            imaginary_edges,
            lifetimes,
        }
    }

    fn written(&self, annotation: Option<TypeId>) -> Option<(Ty, Site)> {
        let annotation = annotation?;
        let ty = *self.cx.inference.written_types.get(&annotation)?;
        Some((ty, self.cx.site(Node::Type(Part::Body, annotation))))
    }

    fn temporary(&mut self, ty: Ty, site: Site) -> Local {
        self.body.locals.alloc(LocalDecl { ty, kind: LocalKind::Temporary, written: None, site })
    }

    fn variable(&mut self, binding: BindingId) -> Local {
        *self.variables.entry(binding).or_insert_with(|| {
            self.body.locals.alloc(LocalDecl {
                ty: self.cx.binding_ty(binding),
                kind: LocalKind::Variable(binding),
                written: None,
                site: self.cx.site(Node::Binding(binding)),
            })
        })
    }

    /// A block that is a dead end until it gets a terminator.
    fn new_block(&mut self) -> BlockId {
        let site = self.body.blocks[self.current].terminator.site;
        let terminator = Terminator { kind: TerminatorKind::Unreachable, site };
        self.body.blocks.alloc(Block { statements: Vec::new(), terminator })
    }

    fn emit(&mut self, kind: StatementKind, site: Site) {
        self.body.blocks[self.current].statements.push(Statement { kind, site });
    }

    fn assign(&mut self, target: impl Into<Place>, value: Rvalue, site: Site) {
        self.emit(StatementKind::Assign(target.into(), value), site);
    }

    /// Puts a value in a fresh temporary.
    fn compute(&mut self, value: Rvalue, ty: Ty, site: Site) -> Local {
        let local = self.temporary(ty, site);
        self.assign(local, value, site);
        local
    }

    /// Ends the current block. The caller says where code goes next.
    fn terminate(&mut self, kind: TerminatorKind, site: Site) {
        self.body.blocks[self.current].terminator = Terminator { kind, site };
    }

    fn goto(&mut self, target: BlockId, site: Site) {
        self.terminate(TerminatorKind::Goto(target), site);
    }

    /// Goes on in a block of its own.
    fn start_block(&mut self, site: Site) -> BlockId {
        let next = self.new_block();
        self.goto(next, site);
        self.current = next;
        next
    }

    fn switch_on_bool(&mut self, value: Operand, then: BlockId, otherwise: BlockId) {
        let site = value.site;
        let cases = vec![(0, otherwise)];
        self.terminate(TerminatorKind::Switch { value, cases, otherwise: then }, site);
    }

    fn drop_place(&mut self, place: Place, site: Site) {
        let next = self.new_block();
        self.terminate(TerminatorKind::Drop { place, next }, site);
        self.current = next;
    }
}
