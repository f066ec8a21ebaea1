//! Finds every instance that the entry reaches, and lowers each from MIR.

mod arithmetic;
mod body;
mod builder;
mod call;
mod cast;
mod constant;
mod foreign;
mod glue;
mod handlers;
mod intrinsics;
mod place;
mod resources;
mod roles;
mod sharing;
mod start;
mod tasks;
mod unwind;
mod variant;
mod vtable;
mod wire;
mod zeroing;

use rustc_hash::FxHashMap;
use teras_hir::{Db, DefId, Diagnostic, LangItem, Site};
use teras_roles::Role;
use teras_ty::{Args, Fold, Ty, TyKind, traits};

use self::builder::Builder;
pub use self::handlers::spare_leaf_arms;
use self::vtable::Vtables;
pub use self::zeroing::wipe_freed_blocks;
use crate::error::{Result, Stop};
use crate::ir::{Data, DataId, Function, FunctionId, Inlining, Program};
use crate::layout::Layouts;

/// Called by every check that fails. It is never inlined, so its frame leads to the check.
pub const RAISE: FunctionId = FunctionId(0);
/// Initialises the statics, runs the entry and gives the exit status, by the host's convention.
pub const START: FunctionId = FunctionId(1);

/// Endless instantiation needs ever larger types, so these two bound it.
const MAX_TYPE_DEPTH: u32 = 160;
const MAX_TYPE_SIZE: u32 = 100_000;

/// One function of the compiled program.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Instance {
    /// The body of a function, constant or static.
    Body(DefId, Args),
    Closure(Ty),
    /// Takes a pointer, and drops what is there.
    Drop(Ty),
    /// Gives an address to whatever a call of the item expands to. A vtable passes `self` by pointer.
    Forward {
        def: DefId,
        args: Args,
        is_self_by_pointer: bool,
    },
    /// A closure without captures, called without the closure.
    ClosurePointer(Ty),
    /// Stores the value of a constant or static.
    Initializer(DefId, Args, DataId),
    /// An operation, with its effect's arguments and their labels.
    Perform(DefId, Args),
    /// One arm of a handler's closure.
    Arm(Ty, u32),
    /// The closure of an `async` block.
    Task(Ty),
}

impl Instance {
    fn name(self, db: &dyn Db) -> String {
        match self {
            Instance::Body(def, args)
            | Instance::Perform(def, args)
            | Instance::Forward { def, args, .. }
            | Instance::Initializer(def, args, _) => {
                let types = args.iter().filter_map(|arg| arg.as_type()).map(|ty| ty.display(db));
                format!("{}<{}>", def.name(db), types.collect::<Vec<_>>().join(", "))
            }
            Instance::Closure(ty) | Instance::ClosurePointer(ty) | Instance::Task(ty) => {
                ty.display(db)
            }
            Instance::Arm(ty, index) => format!("arm {index} of {}", ty.display(db)),
            Instance::Drop(ty) => format!("drop of {}", ty.display(db)),
        }
    }
}

struct Compiler<'db> {
    db: &'db dyn Db,
    /// Any item serves as the environment of concrete types; this one is the entry.
    env: DefId,
    layouts: Layouts<'db>,
    program: Program,
    instances: FxHashMap<Instance, FunctionId>,
    /// With the innermost place in the user's code that asked for each.
    pending: Vec<(Instance, FunctionId, Site)>,
    vtables: Vtables,
    handlers: handlers::Handlers,
    unwinding: unwind::Unwinding,
    /// Whether the program modifies its role context, once that has been asked.
    changes_role: Option<bool>,
    literals: FxHashMap<Box<[u8]>, DataId>,
    globals: FxHashMap<(DefId, Args), DataId>,
    initializers: Vec<(DataId, FunctionId)>,
    targets: FxHashMap<(DefId, Args), traits::Target>,
    needs_drop: FxHashMap<Ty, bool>,
    type_ids: FxHashMap<Ty, u64>,
    resources: resources::Resources,
    /// The depth and size of each type seen as an argument.
    measures: FxHashMap<Ty, (u32, u32)>,
}

pub fn lower(
    db: &dyn Db,
    entry: DefId,
    role: Option<&Role>,
) -> std::result::Result<Program, Box<Diagnostic>> {
    lower_with(db, entry, role, false)
}

fn lower_with(
    db: &dyn Db,
    entry: DefId,
    role: Option<&Role>,
    unwinds: bool,
) -> std::result::Result<Program, Box<Diagnostic>> {
    let mut compiler = Compiler {
        db,
        env: entry,
        layouts: Layouts::new(db, entry),
        program: Program { functions: vec![Function::default(); 2], ..Program::default() },
        instances: FxHashMap::default(),
        pending: Vec::new(),
        vtables: Vtables::default(),
        handlers: handlers::Handlers::default(),
        unwinding: unwind::Unwinding { is_on: unwinds, ..Default::default() },
        changes_role: None,
        literals: FxHashMap::default(),
        globals: FxHashMap::default(),
        initializers: Vec::new(),
        targets: FxHashMap::default(),
        needs_drop: FxHashMap::default(),
        type_ids: FxHashMap::default(),
        resources: resources::Resources::default(),
        measures: FxHashMap::default(),
    };
    let origin = Site::name(entry);
    compiler.define(RAISE, origin, |builder| builder.raise())?;
    compiler.define(START, origin, |builder| {
        builder.start_at_role(role);
        builder.start(entry)
    })?;
    let needs_names = crate::dump::is_wanted();
    // Depth first, so that an endless instantiation soon meets the limit.
    while let Some((instance, id, origin)) = compiler.pending.pop() {
        compiler.define(id, origin, |builder| builder.instance(instance))?;
        if compiler.unwinding.is_needed && !unwinds {
            return lower_with(db, entry, role, true);
        }
        if needs_names {
            compiler.program.functions[id.index()].name = instance.name(db);
        }
    }
    compiler.fill_handler_tables();
    compiler.remove_idle_checks();
    compiler.call_initializers();
    compiler.remove_passing_checks(role).map_err(|stop| stop.at(origin))?;
    if compiler.layouts.any_is_zeroed() {
        zeroing::wipe_freed_blocks(&mut compiler.program);
    }
    Ok(compiler.program)
}

impl<'db> Compiler<'db> {
    fn define(
        &mut self,
        id: FunctionId,
        origin: Site,
        build: impl FnOnce(&mut Builder<'_, 'db>) -> Result<()>,
    ) -> std::result::Result<(), Box<Diagnostic>> {
        let mut builder = Builder::new(self, origin);
        match build(&mut builder) {
            Ok(()) | Err(Stop::Unreachable) => {}
            Err(stop) => return Err(stop.at(builder.origin())),
        }
        let Builder { function, calls, .. } = builder;
        self.program.functions[id.index()] = function;
        if self.unwinding.is_on {
            self.unwinding.functions.push((id, calls));
        }
        Ok(())
    }

    fn request(&mut self, instance: Instance, origin: Site) -> Result<FunctionId> {
        if let Some(&id) = self.instances.get(&instance) {
            return Ok(id);
        }
        self.check_growth(instance)?;
        let id = FunctionId(self.program.functions.len() as u32);
        self.program.functions.push(Function::default());
        self.instances.insert(instance, id);
        self.pending.push((instance, id, origin));
        Ok(id)
    }

    fn check_growth(&mut self, instance: Instance) -> Result<()> {
        let (depth, size) = self.measure(match instance {
            Instance::Closure(ty)
            | Instance::Drop(ty)
            | Instance::ClosurePointer(ty)
            | Instance::Arm(ty, _)
            | Instance::Task(ty) => ty,
            Instance::Body(def, args)
            | Instance::Perform(def, args)
            | Instance::Forward { def, args, .. }
            | Instance::Initializer(def, args, _) => Ty::new(TyKind::FnDef(def, args)),
        });
        if depth > MAX_TYPE_DEPTH || size > MAX_TYPE_SIZE {
            return Err(Stop::limit(
                "generic code is used here with ever larger types, so compiling it would never \
                 end; pass the same type on in the recursion, or use a `dyn` type"
                    .to_string(),
            ));
        }
        Ok(())
    }

    fn measure(&mut self, ty: Ty) -> (u32, u32) {
        if let Some(&known) = self.measures.get(&ty) {
            return known;
        }
        let (mut depth, mut size) = (1, 1u32);
        ty.map_types(&mut |part| {
            let inner = self.measure(part);
            (depth, size) = (depth.max(inner.0 + 1), size.saturating_add(inner.1));
            part
        });
        self.measures.insert(ty, (depth, size));
        (depth, size)
    }

    fn new_data(&mut self, data: Data) -> DataId {
        self.program.data.push(data);
        DataId(self.program.data.len() as u32 - 1)
    }

    fn target(&mut self, def: DefId, args: Args) -> traits::Target {
        let resolve = || match traits::resolve_target(self.db, self.env, def, args) {
            traits::Target::Item(def, args) => {
                traits::Target::Item(def, traits::reveal(self.db, self.env, args))
            }
            other => other,
        };
        *self.targets.entry((def, args)).or_insert_with(resolve)
    }

    fn needs_drop(&mut self, ty: Ty) -> bool {
        *self.needs_drop.entry(ty).or_insert_with(|| traits::needs_drop(self.db, self.env, ty))
    }
}

impl Builder<'_, '_> {
    fn instance(&mut self, instance: Instance) -> Result<()> {
        match instance {
            Instance::Body(def, args) => {
                self.function.inlining = inlining(self.db, def);
                self.zeroes_moves = def.has_attr(self.db, "zeroed");
                self.body(self.find_body(def, None)?, args)
            }
            Instance::Closure(ty) => {
                let (body, args) = self.closure_body(ty)?;
                self.body(body, args)
            }
            Instance::Perform(operation, args) => self.perform(operation, args),
            Instance::Arm(ty, index) => self.arm(ty, index),
            Instance::Task(ty) => self.task(ty),
            Instance::Drop(ty) => self.drop_glue(ty),
            Instance::Forward { def, args, is_self_by_pointer } => {
                self.forward(def, args, is_self_by_pointer)
            }
            Instance::ClosurePointer(ty) => self.closure_pointer(ty),
            Instance::Initializer(def, args, data) => self.initializer(def, args, data),
        }
    }
}

fn inlining(db: &dyn Db, def: DefId) -> Inlining {
    let hint = def.attrs(db).iter().find(|attr| attr.name == "inline");
    // Format macros are everywhere, and copies of what they call would only cost compile time.
    let is_formatting = def.as_lang_item(db).is_some_and(|item| {
        item.name().starts_with("fmt_") || matches!(item, LangItem::Print | LangItem::Eprint)
    });
    match hint.and_then(|attr| attr.arguments.first()).map(|word| word.as_str()) {
        Some("always") => Inlining::Always,
        Some("never") => Inlining::Never,
        _ if is_formatting || def.has_attr(db, "cold") => Inlining::Never,
        _ => Inlining::BySize,
    }
}
