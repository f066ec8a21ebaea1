//! What a protocol must meet to be spoken over a network, where a peer can send anything.

use rustc_hash::FxHashSet;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site};
use teras_mir::{Callee, TerminatorKind};
use teras_ty::level::TaintSource;
use teras_ty::protocol::Form;
use teras_ty::protocol::wire::{self, Unfit};
use teras_ty::{Args, Flags, Fold, Level, Ty, TyKind, decl};

use crate::label::Order;

const MOST_TYPES: usize = 10_000;

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let Some(bodies) = teras_mir::mir(db, def).filter(|_| teras_mir::may_meet_linear(db, def))
    else {
        return;
    };
    let bodies = [&bodies.main].into_iter().chain(bodies.closures.iter().map(|(_, body)| body));
    for block in bodies.flat_map(|body| body.blocks.values()) {
        if let TerminatorKind::Call { callee: Callee::Item { def: callee, written, .. }, .. } =
            block.terminator.kind
            && let Some(is_client) = wire::is_client(db, callee)
        {
            let site = block.terminator.site;
            found.extend(Opening { db, site, is_client }.fault(written));
        }
    }
}

struct Opening<'db> {
    db: &'db dyn Db,
    site: Site,
    is_client: bool,
}

impl Opening<'_> {
    fn error(&self, message: String, help: impl Into<String>) -> Diagnostic {
        Diagnostic::error(Code::IllFormedType, self.site, message).with_help(help)
    }

    fn fault(&self, written: Option<Args>) -> Option<Diagnostic> {
        let db = self.db;
        let Some((protocol, level)) = written.and_then(wire::protocol_and_level) else {
            return self.unfit(Unfit::Unknown(Ty::new(TyKind::Hole)));
        };
        if protocol.has_error() {
            return None;
        }
        if protocol.flags().intersects(Flags::HOLE) {
            return self.unfit(Unfit::Unknown(Ty::new(TyKind::Hole)));
        }
        let Some(level) = level else {
            let message =
                "the level of a network channel must be known where it is opened".to_owned();
            return Some(self.error(
                message,
                "both ends compare their levels; open the channel in the caller, and pass it in",
            ));
        };
        let states = wire::states(db, protocol);
        let states = match states
            .and_then(|states| wire::protocol_text(db, self.site.def, &states).map(|_| states))
        {
            Ok(states) => states,
            Err(unfit) => return self.unfit(unfit).map(|error| self.declared(error, protocol)),
        };
        let error = states.iter().find_map(|state| {
            let message = state.message?;
            let is_received = (state.form == Form::Recv) == self.is_client;
            self.too_high(message, level)
                .or_else(|| self.untainted(message).filter(|_| is_received))
        });
        error.map(|error| self.declared(error, protocol))
    }

    fn declared(&self, mut error: Diagnostic, protocol: Ty) -> Diagnostic {
        if let (TyKind::Adt(def, _), Some(Form::Named)) =
            (protocol.kind(), Form::of(self.db, protocol))
        {
            let site = Site { def, node: Node::Field(0) };
            error.related.insert(
                0,
                teras_hir::Related { site, message: "the protocol is declared here".to_owned() },
            );
        }
        error
    }

    fn unfit(&self, unfit: Unfit) -> Option<Diagnostic> {
        let db = self.db;
        Some(match unfit {
            Unfit::NotPlain { message, part, reason } => {
                let subject = if part == message { "it".to_owned() } else { format!("its `{}`", part.display(db)) };
                self.error(
                    format!("a `{}` cannot cross the network: {subject} {reason}", message.display(db)),
                    "messages are numbers, `bool`, `char`, `String`, and tuples, arrays, boxes, collections, structs and enums of those",
                )
            }
            Unfit::Unknown(part) => self.error(
                format!("the protocol of a network channel must be known where it is opened, and `{}` is not", part.display(db)),
                "write the whole protocol, or open the channel in the caller and pass it in",
            ),
            Unfit::TooLarge => {
                Diagnostic::error(Code::LimitExceeded, self.site, "this protocol is too large for a network channel")
            }
            Unfit::Broken => return None,
        })
    }

    fn too_high(&self, message: Ty, channel: Level) -> Option<Diagnostic> {
        let (db, order) = (self.db, Order::of(self.db, self.site.def));
        let mut seen = FxHashSet::default();
        let mut waiting = vec![message];
        while let Some(ty) = waiting.pop() {
            match ty.kind() {
                _ if !seen.insert(ty) => {}
                _ if seen.len() > MOST_TYPES => return self.unfit(Unfit::TooLarge),
                TyKind::Labeled(_, level) if !order.is_below(level, channel) => {
                    let (level, channel) = (level.display(db), channel.display(db));
                    return Some(self.error(
                        format!("the message `{}` holds {level} data, but this network channel is {channel}", message.display(db)),
                        format!("open the channel at that level, as in `<…, {level}>`"),
                    ));
                }
                TyKind::Adt(def, args) if !def.is_in_library(db) => {
                    waiting.extend(fields(db, def, args))
                }
                TyKind::Projection(..) => {
                    let message = format!(
                        "the labels of `{}` cannot be checked in a network message",
                        ty.display(db)
                    );
                    return Some(self.error(message, "write the type that it stands for"));
                }
                _ => {
                    ty.map_types(&mut |part| {
                        waiting.push(part);
                        part
                    });
                }
            }
        }
        None
    }

    fn untainted(&self, message: Ty) -> Option<Diagnostic> {
        let shown = message.display(self.db);
        (!self.is_tainted(message, 0)).then(|| {
            let who = if self.is_client { "" } else { " by the side that accepts" };
            self.error(
                format!("the message `{shown}` is received from the network{who}, but is not written as tainted by it"),
                format!("write `Tainted<{}, NetworkExternal>`, or with `NetworkInternal`", message.erase().display(self.db)),
            )
        })
    }

    /// Whether all that the peer decides of a value stands under a network source.
    fn is_tainted(&self, ty: Ty, depth: u32) -> bool {
        let db = self.db;
        let inside = |part: Ty| depth < 64 && self.is_tainted(part, depth + 1);
        let is_network = |source: &TaintSource| matches!(source, TaintSource::Named(def) if def.is_in_library(db) && def.name(db).starts_with("Network"));
        match ty.kind() {
            TyKind::Tainted(inner, sources) => sources.iter().any(is_network) || inside(inner),
            TyKind::Labeled(inner, _) | TyKind::Array(inner, _) => inside(inner),
            TyKind::Tuple(items) => items.iter().copied().all(inside),
            TyKind::Adt(def, args) if def.kind(db) == DefKind::Struct && !def.is_in_library(db) => {
                fields(db, def, args).all(inside)
            }
            _ => false,
        }
    }
}

fn fields(db: &dyn Db, adt: DefId, args: Args) -> impl Iterator<Item = Ty> {
    let fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
    fields.map(move |(_, ty)| ty.substitute(&args))
}
